{{ config(meta={'has_dataset_columns': true, 'by_row': true}) }}
{% set packed = is_packed() %}
{% set spelled = spelled_columns() %}

with due as materialized (
    select row from _due
    where not exists (select from {{ source('ihc', 'removals') }} as removals
                      where dataset = {{ dataset() }} and removals.row = _due.row and batch <= (select batch from _now))
),

repairs as (
    select row, jsonb_object_agg(col, coalesce(value, old)) as new
    from (
        select distinct on (row, col) row, col, kind, value, old
        from {{ source('ihc', 'ledger') }}
        where dataset = {{ dataset() }} and row in (select row from _due)
        order by row, col, batch desc, turn desc
    ) as last_words
    where value is not null or kind = 'decision'
    group by row
),

observed as (
    select lines.row, lines.cells
    from {{ source('ihc', 'blocks') }} as blocks, ihc.lines(blocks) as lines
    where dataset = {{ dataset() }} and (
        (select batch = 0 from _since)
        or width_bucket(first_row, {{ block_starts() }}) in (select width_bucket(row, {{ block_starts() }}) from _due)
    )
)

select
    observed.row as _row,
    width_bucket(observed.row, (
        select array_agg(first_row order by batch) from {{ source('ihc', 'batches') }} where dataset = {{ dataset() }}
    )) as _batch,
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
from observed
join due using (row)
left join repairs using (row)
