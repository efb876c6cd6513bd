select row as _row, key, reason
from {{ source('ihc', 'quarantined') }}
where dataset = {{ dataset() }}
