"""From files of traces to a table of spans.

`files` unpacks each and tells JSON from a table. `json_formats` knows OTLP, Jaeger and Zipkin, and
`json_stream` hands them a large file piece by piece. `span_tables` reads a row for each span.
`attributes` picks the few attributes that matter.
"""
