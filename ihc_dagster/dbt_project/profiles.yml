ihc:
  target: store
  outputs:
    store:
      type: postgres
      host: "{{ env_var('IHC_PG_HOST', 'localhost') }}"
      port: "{{ env_var('IHC_PG_PORT', '5432') | int }}"
      user: "{{ env_var('IHC_PG_USER', 'postgres') }}"
      password: "{{ env_var('DBT_ENV_SECRET_IHC_PASSWORD', '') }}"
      dbname: "{{ env_var('IHC_PG_DATABASE', 'postgres') }}"
      schema: "{{ var('schema', 'ihc_marts') }}"
      threads: 2
