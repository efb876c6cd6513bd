{{ config(meta={'has_dataset_columns': true}) }}
{% set packed = is_packed() %}
{% set spelled = spelled_columns() %}

with repairs as (
    select row, jsonb_object_agg(col, coalesce(value, cells[col + 1])) as new
    from {{ last_words() }}
    join {{ source('ihc', 'observed') }} using (dataset, row)
    where value is not null or kind = 'decision'
    group by row
)

select
    observed.row as _row,
    batches.batch as _batch,
    {{ 'array[' if packed }}
    {%- for name in quoted_columns() %}
    nullif(coalesce(
        repairs.new ->> '{{ loop.index0 }}',
        {%- if loop.index0 in spelled %}
        (select jsonb_object_agg(value, form) from {{ forms() }} where col = {{ loop.index0 }} and form is not null)
            ->> observed.cells[{{ loop.index }}],
        {%- endif %}
        observed.cells[{{ loop.index }}]
    ), '')
    {{- ' as ' ~ name if not packed }}{{ ',' if not loop.last }}
    {%- endfor %}
    {{ '] as cells' if packed }}
from {{ source('ihc', 'finished_batches') }} as batches
join {{ source('ihc', 'observed') }} as observed
    on observed.dataset = batches.dataset
    and observed.row >= batches.first_row
    and observed.row < batches.first_row + batches.rows
left join repairs on repairs.row = observed.row
where batches.dataset = {{ dataset() }}
