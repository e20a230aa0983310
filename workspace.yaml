# VTTSI_PROJECT names the project folder.
load_from:
  - python_module:
      module_name: vttsi_pipeline.definitions
      location_name: vttsi
