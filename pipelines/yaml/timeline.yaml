# Adds three days of events.csv to the timeline `feed`.
pipeline:
  type: chain
  transforms:
    - type: ReadFromCsv
      config:
        path: events.csv
        dtype: str
        keep_default_na: false
    - type: EncodeSets
      config:
        epsilon: 3
        pools: 16
        strict: true
        periods:
          period: day
          start: "2024-01-01"
          end: "2024-01-04"
          time_column: time
    - type: WriteEncodings
      config:
        path: feed

providers:
  - include: provider.yaml
