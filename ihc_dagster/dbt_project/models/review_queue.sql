select
    row_number() over (order by doubt desc, rows[1], col) as place,
    kind,
    datasets.columns[col + 1] as column_name,
    queue.old as old_value,
    queue.new as new_value,
    cardinality(rows) as cells,
    rows as _rows,
    confidence,
    evidence
from ihc.review_groups({{ dataset() }}) as queue
join {{ source('ihc', 'datasets') }} on id = {{ dataset() }}
