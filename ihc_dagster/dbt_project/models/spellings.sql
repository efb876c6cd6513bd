select
    datasets.columns[col + 1] as column_name,
    value,
    form,
    suggestion,
    kind,
    reason,
    confidence,
    cardinality(rows) as cells,
    batch
from ihc.variants({{ dataset() }})
join {{ source('ihc', 'datasets') }} on id = {{ dataset() }}
