name: Upload to Stator
description: Uploads an OpenAPI spec to Stator, and writes the API diff to the job summary

inputs:
  url:
    description: The server's address
    required: true
  api-key:
    description: An editor's key, or an admin's to promote
    required: true
  source:
    description: The source's slug
    required: true
  spec:
    description: The spec, as a file or URL
    required: true
  environment:
    description: The source's environment
    default: production
  overlay:
    description: An overlay to apply to the spec
  manifest:
    description: The manifest
  promote:
    description: Whether to make the bundle active (true or false)
    default: "false"
  fail-on-breaking:
    description: Whether a breaking change fails the step and holds back promotion (true or false)
    default: "false"
  stator:
    description: The path of a stator binary. Without it, the action builds its own checkout, which takes many minutes

outputs:
  bundle-id:
    description: The stored bundle
    value: ${{ steps.upload.outputs.bundle-id }}
  active:
    description: Whether that bundle is the active one (true or false)
    value: ${{ steps.upload.outputs.active }}

runs:
  using: composite
  steps:
    # A step of its own, so that the key is not passed to build scripts.
    - id: build
      if: inputs.stator == ''
      shell: bash
      run: '"$GITHUB_ACTION_PATH/scripts/action.sh" build'
    # Inputs travel as variables: inside `run`, they would be read as shell.
    - id: upload
      shell: bash
      run: '"$GITHUB_ACTION_PATH/scripts/action.sh" upload'
      env:
        STATOR_URL: ${{ inputs.url }}
        STATOR_API_KEY: ${{ inputs.api-key }}
        INPUT_SOURCE: ${{ inputs.source }}
        INPUT_SPEC: ${{ inputs.spec }}
        INPUT_ENVIRONMENT: ${{ inputs.environment }}
        INPUT_OVERLAY: ${{ inputs.overlay }}
        INPUT_MANIFEST: ${{ inputs.manifest }}
        INPUT_PROMOTE: ${{ inputs.promote }}
        INPUT_FAIL_ON_BREAKING: ${{ inputs.fail-on-breaking }}
        INPUT_STATOR: ${{ inputs.stator || steps.build.outputs.stator }}
