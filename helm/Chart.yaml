apiVersion: v2
name: stator
description: Gives agents a whole API as two MCP tools, and runs their scripts in a sandbox
type: application
version: 0.1.0
appVersion: 0.1.0
# The first version with the preStop sleep action on by default.
kubeVersion: ">=1.30.0-0"
keywords: [mcp, openapi, sandbox]
