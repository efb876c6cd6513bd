-- Rows are numbered from 0 without gaps, so a lost one shows as a count that differs from the last number.
select count(*) as row_count, max(_row) as last_row
from {{ ref('cleaned_table') }}
having count(*) <> max(_row) + 1
