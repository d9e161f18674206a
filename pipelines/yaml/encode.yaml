# Encodes visits.csv into the folder `store`.
pipeline:
  type: chain
  transforms:
    - type: ReadFromCsv
      config:
        path: visits.csv
        # Ids are text: otherwise 007 is read as 7, and NA as missing.
        dtype: str
        keep_default_na: false
    - type: EncodeSets
      config:
        epsilon: 3
        strict: true
    - type: WriteEncodings
      config:
        path: store

providers:
  - include: provider.yaml
