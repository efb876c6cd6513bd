select
    round,
    reviewer,
    decided_at,
    scope,
    datasets.columns[col + 1] as column_name,
    row as _row,
    history.old as old_value,
    history.new as new_value,
    undoes,
    batch
from {{ source('ihc', 'history') }}
join {{ source('ihc', 'datasets') }} on id = dataset
where dataset = {{ dataset() }}
