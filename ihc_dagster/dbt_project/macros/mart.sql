{#
  A table that is filled in place, in one transaction. dbt's own `table` and `view` end in DROP ... CASCADE, which
  takes users' views and grants with it.

  A model with `by_row` selects only the rows in the temporary table `_due`: those that have changed since its
  last build, as `_built` records it, or all of them.
#}
{% materialization mart, adapter='postgres' %}
  {% set meta = config.get('meta', {}) %}
  {% set target_relation = this.incorporate(type='table') %}
  {% set filled = target_relation %}
  {% set packed = meta.get('has_dataset_columns') and is_packed() %}
  {% if packed %}
    {% set filled = target_relation.incorporate(path={'identifier': '_' ~ this.identifier}) %}
  {% endif %}
  {% set is_new = load_cached_relation(filled) is none %}
  {% set named = meta.get('has_dataset_columns') and not packed %}

  {% call statement('main') %}
    {% if meta.get('by_row') %}{{ find_due_rows(is_new) }}{% endif %}
    {% if is_new %}
      create table {{ filled }} as ({{ sql }});
      alter table {{ filled }} replica identity full;  -- Under a publication, deleting needs it.
    {% else %}
      {% if named %}{{ follow_columns(filled) }}{% endif %}
      {% if meta.get('by_row') %}
        delete from {{ filled }} where (select batch = 0 from _since);
        delete from {{ filled }} where _row in (select row from _due) and (select batch > 0 from _since);
      {% else %}
        delete from {{ filled }};
      {% endif %}
      insert into {{ filled }} {% if named %}(_row, _batch, {{ quoted_columns() | join(', ') }}){% endif %} ({{ sql }});
    {% endif %}
    {% if meta.get('by_row') %}
      create index if not exists {{ this.identifier }}_rows on {{ filled }} (_row);
      delete from {{ this.schema }}._built_{{ this.identifier }};
      insert into {{ this.schema }}._built_{{ this.identifier }} select * from _now;
    {% endif %}
  {% endcall %}
  {% if packed %}
    {% call statement('view') %}
      {% if load_cached_relation(this) %}{{ follow_columns(this, is_view=true) }}{% endif %}
      create or replace view {{ this }} as
      select _row, _batch {%- for name in quoted_columns() %}, cells[{{ loop.index }}] as {{ name }}{% endfor %}
      from {{ filled }};
    {% endcall %}
  {% endif %}
  {% do adapter.commit() %}
  {{ return({'relations': [this.incorporate(type='view' if packed else 'table')]}) }}
{% endmaterialization %}

{# What a build rests on. If any of it differs, as after a rename or a restore, every row is written again. #}
{% macro stamp(stage) -%}
  concat_ws(' ', id, datasets.generation, revision, md5(columns::text), extract(epoch from {{ stage }}.finished_at))
{%- endmacro %}

{# A batch that ends meanwhile is found again by the next build. #}
{% macro find_due_rows(is_new) %}
  {% set built = this.schema ~ '._built_' ~ this.identifier %}
  do $$ begin
      if to_regclass('{{ built }}') is null then
          create table {{ built }} (stamp text, batch integer, turn integer);
          alter table {{ built }} replica identity full;
      end if;
  end $$;
  create temporary table _now on commit drop as
  select {{ stamp('last') }} as stamp, coalesce(last.batch, 0) as batch, coalesce(last.turn, 0) as turn
  from ihc.datasets left join lateral (
      select batch, turn, finished_at from ihc.stages
      where (dataset, stages.generation, stage) = (id, datasets.generation, 'repairs')
      order by batch desc, turn desc limit 1
  ) as last on true
  where id = {{ dataset() }};
  create temporary table _since on commit drop as
  select coalesce(max(batch), 0) as batch, coalesce(max(turn), 0) as turn
  from {{ built }} as built
  join ihc.stages using (batch, turn)
  join ihc.datasets on (dataset, stages.generation, stage) = (id, datasets.generation, 'repairs')
  where id = {{ dataset() }} and built.stamp = {{ stamp('stages') }} and {{ not is_new }};
  create temporary table _due on commit drop as
  select ihc.changed_rows({{ dataset() }}, batch, turn) as row from _since;
  analyze _due;
{% endmacro %}

{# Give the mart the dataset's columns. Those that were renamed have their new names already. #}
{% macro follow_columns(relation, is_view=false) %}
  do $$
  declare
      own ihc.datasets := (select datasets from ihc.datasets where id = {{ dataset() }});
      there text[] := array(select attname from pg_attribute where attrelid = '{{ relation }}'::regclass
                            and attnum > 0 and not attisdropped and attname not in ('_row', '_batch'));
      old text;
      new text;
  begin
      foreach old in array there loop
          continue when old = any(own.sql_columns);
          {% if is_view %}
          drop view {{ relation }};
          return;
          {% else %}
          execute format('alter table {{ relation }} drop %I', old);
          {% endif %}
      end loop;
      {% if not is_view %}
      foreach new in array own.sql_columns loop
          continue when new = any(there);
          execute format('alter table {{ relation }} add %I text', new);
      end loop;
      {% endif %}
  end $$;
{% endmacro %}

{#
  PostgreSQL keeps up to 24 bytes of every cell in its row, and a row must fit a page of 8 kB. So the cells of a
  wider dataset are kept in one array, under a view. A mart that is a table or a view already stays one.
#}
{% macro is_packed() %}
  {% set existing = load_cached_relation(this) if execute else none %}
  {{ return(existing.is_view if existing else quoted_columns() | length > 320) }}
{% endmacro %}
