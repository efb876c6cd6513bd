{% macro dataset() %}{{ var('dataset') | int }}{% endmacro %}

{# A function of the store, which dbt's sources cannot name. #}
{% macro forms() %}ihc.forms({{ dataset() }}, null){% endmacro %}

{# The numbers of the columns in which some value has another form. #}
{% macro spelled_columns() %}
  {% set query %}select distinct col from {{ forms() }} where form is not null{% endset %}
  {{ return(run_query(query).columns[0].values() | map('int') | list if execute else []) }}
{% endmacro %}

{# The dataset's column names, quoted by PostgreSQL itself. #}
{% macro quoted_columns() %}
  {% set query %}
    select quote_ident(columns.name)
    from {{ source('ihc', 'datasets') }}, unnest(sql_columns) with ordinality as columns (name, place)
    where id = {{ dataset() }}
    order by place
  {% endset %}
  {{ return(run_query(query).columns[0].values() if execute else []) }}
{% endmacro %}

{# What one stage reported for each batch of the current result. #}
{% macro stage(name) %}
  select batch, summary, finished_at
  from {{ source('ihc', 'stages') }}
  join {{ source('ihc', 'datasets') }} on id = dataset and datasets.generation = stages.generation
  where dataset = {{ dataset() }} and turn = 0 and stage = '{{ name }}'
{% endmacro %}

{% macro block_starts() -%}
  (select array_agg(first_row order by first_row) from ihc.blocks where dataset = {{ dataset() }})
{%- endmacro %}
