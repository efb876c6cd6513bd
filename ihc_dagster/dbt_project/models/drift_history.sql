with drift as ({{ stage('drift') }})

select
    batch,
    case when figures.key = any(columns) then figures.key
         else coalesce(columns[(former ->> figures.key)::integer + 1], figures.key) end as column_name,
    summary ->> 'measure' as measure,
    figures.value::float as drift,
    (summary ->> 'threshold')::float as threshold,
    (summary -> 'retrain')::jsonb @> to_jsonb(figures.key) as retrained
from drift, json_each_text(summary -> 'figures') as figures, {{ source('ihc', 'datasets') }}
where id = {{ dataset() }}
