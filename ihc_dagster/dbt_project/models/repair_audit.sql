{{ config(meta={'by_row': true}) }}

select
    row as _row,
    datasets.columns[col + 1] as column_name,
    batch,
    kind,
    old as old_value,
    coalesce(value, old) as new_value,
    suggestion,
    confidence,
    model as model_version,
    evidence,
    row_number() over (partition by row, col order by batch desc, turn desc) = 1
        and (row in (select ihc.removed({{ dataset() }}, null))) is not true as is_current
from {{ source('ihc', 'ledger') }}
join {{ source('ihc', 'datasets') }} on id = dataset
where dataset = {{ dataset() }} and kind <> 'kept' and row in (select row from _due)
