with drift as ({{ stage('drift') }})

select
    batch,
    figures.key as column_name,
    summary ->> 'measure' as measure,
    figures.value::float as drift,
    (summary ->> 'threshold')::float as threshold,
    (summary -> 'retrain')::jsonb @> to_jsonb(figures.key) as retrained
from drift, json_each_text(summary -> 'figures') as figures
