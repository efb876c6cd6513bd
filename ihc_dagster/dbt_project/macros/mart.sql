{#
  A table that is filled again in place, in one transaction. dbt's own `table` and `view` end in
  DROP ... CASCADE, which takes users' views and grants with it.
#}
{% materialization mart, adapter='postgres' %}
  {% set target_relation = this.incorporate(type='table') %}
  {% set filled = target_relation %}
  {% set packed = config.get('meta', {}).get('has_dataset_columns') and is_packed() %}
  {% if packed %}
    {% set filled = target_relation.incorporate(path={'identifier': '_' ~ this.identifier}) %}
  {% endif %}

  {% call statement('main') %}
    {% if load_cached_relation(filled) is none %}
      create table {{ filled }} as ({{ sql }});
    {% else %}
      delete from {{ filled }};
      insert into {{ filled }} ({{ sql }});
    {% endif %}
  {% endcall %}
  {% if packed %}
    {% call statement('view') %}
      create or replace view {{ this }} as
      select _row, _batch {%- for name in quoted_columns() %}, cells[{{ loop.index }}] as {{ name }}{% endfor %}
      from {{ filled }};
    {% endcall %}
  {% endif %}
  {% do adapter.commit() %}
  {{ return({'relations': [this.incorporate(type='view' if packed else 'table')]}) }}
{% endmaterialization %}

{#
  PostgreSQL keeps up to 24 bytes of every cell in its row, and a row must fit a page of 8 kB. So the cells of a
  wider dataset are kept in one array, under a view. A mart that is a table already stays one.
#}
{% macro is_packed() %}
  {% set existing = load_cached_relation(this) if execute else none %}
  {{ return(quoted_columns() | length > 320 and not (existing and existing.is_table)) }}
{% endmacro %}
