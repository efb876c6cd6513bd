load_from:
  - python_module:
      module_name: ihc_dagster.definitions
      attribute: cleaning
      location_name: cleaning
  - python_module:
      module_name: ihc_dagster.definitions
      attribute: marts
      location_name: marts
