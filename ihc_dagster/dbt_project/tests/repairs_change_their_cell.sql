select *
from {{ ref('repair_audit') }}
where (kind = 'repair' and new_value = old_value) or confidence not between 0 and 1
