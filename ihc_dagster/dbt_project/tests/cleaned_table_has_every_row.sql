-- It has the rows that had come by the batch that it was built for, but for those that were removed.
with built as (
    select
        (select first_row + rows from ihc.batches where (dataset, batch) = ({{ dataset() }}, own.batch)) as versions,
        (select count(*) from ihc.removed({{ dataset() }}, batch)) as removed
    from {{ ref('cleaned_table').schema }}._built_cleaned_table as own
)

select versions - removed as expected, found
from built, lateral (select count(*) as found from {{ ref('cleaned_table') }} where _row < versions) as counted
where found <> versions - removed
