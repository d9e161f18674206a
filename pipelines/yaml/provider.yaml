# Names this package's transforms for Beam YAML. Keep it beside the pipelines that include it.
- type: python
  config: {}
  transforms:
    EncodeSets: dpset_beam.yaml_provider.encode_sets
    WriteEncodings: dpset_beam.yaml_provider.write_encodings
    DecodeQueries: dpset_beam.yaml_provider.decode_queries
