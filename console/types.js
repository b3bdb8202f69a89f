// The shapes of the HTTP API's answers, as far as the console reads them.

/**
 * @typedef {"viewer" | "editor" | "admin" | "owner"} Role
 * @typedef {{id: string, name: string, role: Role}} Actor
 * @typedef {Actor & {sources: string[] | null}} Me
 * @typedef {Me & {createdBy: string, createdAt: string, expiresAt: string | null, revokedAt: string | null}} Key
 * @typedef {{name: string, activeBundleId: string | null, promotedAt: string | null}} Environment
 * @typedef {{slug: string, executeDisabled: boolean, createdAt: string, environments: Environment[]}} Source
 * @typedef {{name: string, updatedBy: string, updatedAt: string}} Secret
 */

/**
 * @template T
 * @typedef {{items: T[], nextCursor: string | null}} Listing
 */

/**
 * @typedef {object} Bundle
 * @property {string} id
 * @property {string} source
 * @property {string} environment
 * @property {string} digest
 * @property {"generated" | "active" | "superseded"} status
 * @property {string} title
 * @property {string} version
 * @property {number} operations
 * @property {string} uploadedBy
 * @property {string | null} repository
 * @property {string | null} commitSha
 * @property {string | null} branch
 * @property {number | null} pullRequestNumber
 * @property {string | null} openapiHash
 * @property {string | null} overlayHash
 * @property {string} createdAt
 * @property {string | null} promotedAt
 * @property {{pointer: string, message: string}[]} [warnings] Absent in lists.
 */

/**
 * @typedef {{operation: string, kind: string, message: string, breaks: ("wire" | "sdk")[]}} Change
 * @typedef {object} ApiDiff
 * @property {string[]} added
 * @property {string[]} removed
 * @property {string[]} signatureChanged
 * @property {string[]} manifestChanged
 * @property {boolean} breaking
 * @property {Change[]} changes
 * @typedef {{againstBundleId: string | null, apiDiff: ApiDiff, newCredentialOrigins: string[], warnings?: Bundle["warnings"]}} Comparison
 */

/**
 * @typedef {object} Call
 * @property {string} source
 * @property {string} operation
 * @property {string} method
 * @property {string} path
 * @property {boolean} write
 * @property {"done" | "failed" | "unknown"} outcome
 * @property {number | null} status
 * @property {number} startMs
 * @property {number} durationMs
 */

/**
 * @typedef {{code: string, message: string, line?: number | null, approval?: {id: string}}} Failure
 * @typedef {{ok: boolean, value?: unknown, error?: Failure, logs: string[], warnings: string[], calls: Call[], runId: string}} RunReply
 */

/**
 * @typedef {object} Run
 * @property {string} id
 * @property {string} status
 * @property {Failure | null} error
 * @property {string | null} source
 * @property {string | null} environment
 * @property {string | null} bundleId
 * @property {Actor} caller
 * @property {string} transport
 * @property {string | null} client
 * @property {string | null} sessionId
 * @property {string | null} intent
 * @property {string | null} context
 * @property {string | null} frustrationLevel
 * @property {string} code
 * @property {string} startedAt
 * @property {number | null} durationMs
 * @property {number} queueMs
 * @property {number} runMs
 * @property {number} fuel
 * @property {number} memoryBytes
 * @property {number} bytesOut
 * @property {Call[]} calls
 * @property {boolean} recorded
 * @property {string} [approvalId]
 * @property {string} [resumes]
 */

/**
 * @typedef {{source: string, operation: string, description: string, arguments?: unknown}} GatedCall
 * @typedef {object} Approval
 * @property {string} id
 * @property {"pending" | "approved" | "denied" | "expired"} status
 * @property {string} source
 * @property {string} environment
 * @property {string} bundleId
 * @property {string} runId
 * @property {Actor} caller
 * @property {string | null} intent
 * @property {GatedCall[]} calls
 * @property {string | null} decidedBy
 * @property {string | null} decidedAt
 * @property {string | null} reason
 * @property {string | null} resumedRunId
 * @property {string} createdAt
 * @property {string} expiresAt
 */

/**
 * @typedef {object} Impact
 * @property {number} days
 * @property {{operation: string, breaks: Change["breaks"], calls: number, callers: {name: string, calls: number}[]}[]} operations
 * @property {{runId: string, callers: string[], intent: string | null, problem: string}[]} scripts
 * @property {{source: string, name: string, problem: string}[]} workflows
 * @property {string[]} unchecked
 */

/**
 * @typedef {{path: string, type?: string, equals?: unknown, contains?: unknown, min?: number, max?: number}} Assertion
 * @typedef {{description?: string, environment: string, code: string, input?: unknown, assertions: Assertion[], expectError?: string}} Definition
 * @typedef {Definition & {source: string, name: string, version: number, savedBy: string, savedAt: string}} Workflow
 * @typedef {{passed: boolean, problems: string[], value: unknown, runId: string | null, durationMs: number}} Verdict
 * @typedef {object} Proposal
 * @property {string} id
 * @property {string} source
 * @property {string} name
 * @property {number} baseVersion Zero for a new workflow.
 * @property {number | null} appliedVersion
 * @property {Definition} definition
 * @property {string | null} rationale
 * @property {string | null} runId
 * @property {boolean} valid
 * @property {Failure[]} errors
 * @property {Failure[]} warnings
 * @property {string} proposedBy
 * @property {string} createdAt
 */

/**
 * @typedef {{at: string, caller: Actor, source: string | null, environment: string | null}} AuditRecord
 * @typedef {{at: string, runs: number, failed: number, frustrated: number, p50Ms: number | null, p95Ms: number | null}} Point
 * @typedef {{stepMs: number, points: Point[], errors: {code: string, count: number}[]}} Stats
 */

export {};
