select
    row as _row,
    datasets.columns[col + 1] as column_name,
    batch,
    kind,
    cells[col + 1] as old_value,
    coalesce(value, cells[col + 1]) as new_value,
    suggestion,
    confidence,
    model as model_version,
    evidence,
    row_number() over (partition by row, col order by batch desc, turn desc) = 1 as is_current
from {{ source('ihc', 'ledger') }}
join {{ source('ihc', 'observed') }} using (dataset, row)
join {{ source('ihc', 'datasets') }} on id = dataset
where dataset = {{ dataset() }} and kind <> 'kept'
