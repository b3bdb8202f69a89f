# Uploaded like a spec. `connector` is the name that the worker registers.
connector: counters
title: Counters
operations:
  - namespace: counters
    id: get
    category: read
    summary: Read a counter
    input: {type: object, required: [name], properties: {name: {type: string}}}
    output: {type: integer}
  - namespace: counters
    id: add
    category: write
    summary: Add to a counter
    input: {type: object, required: [name, amount], properties: {name: {type: string}, amount: {type: integer}}}
    output: {type: integer}
