# Answers queries.csv from the folder `store`, into files named answers.jsonl-*.
pipeline:
  type: chain
  transforms:
    - type: ReadFromCsv
      config:
        path: queries.csv
        dtype: str
        keep_default_na: false
    - type: DecodeQueries
      config:
        encodings: store
    - type: WriteToJson
      config:
        path: answers.jsonl

providers:
  - include: provider.yaml
