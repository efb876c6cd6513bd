with arrived as ({{ stage('batches') }}),

trained as ({{ stage('models') }}),

repaired as ({{ stage('repairs') }})

select
    batch,
    (arrived.summary ->> 'rows')::bigint as row_count,
    (repaired.summary ->> 'flagged_cells')::bigint as flagged_cells,
    (repaired.summary ->> 'repairs')::bigint as repairs,
    (repaired.summary ->> 'withdrawn')::bigint as withdrawn,
    (repaired.summary ->> 'suggestions')::bigint as suggestions,
    (trained.summary ->> 'trainings')::int as models_trained,
    (trained.summary ->> 'training_cells')::bigint as training_cells,
    repaired.finished_at
from arrived
join trained using (batch)
join repaired using (batch)
