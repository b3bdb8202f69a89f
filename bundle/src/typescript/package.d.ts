import type { Client } from "./api.js";

export type * from "./api.js";

export interface ClientOptions {
  /** Default: the manifest's base URL for `environment`, else the spec's server. */
  baseUrl?: string;
  /** Chooses among the manifest's `baseUrls`. Default: "production". */
  environment?: string;
  /** The value that the manifest's `auth.secret` stands for, or a function that gives it. */
  secret?: string | (() => string | Promise<string>);
  /** Sent with every call. */
  headers?: { [name: string]: string };
  /** For one call, with its retries. Default: 30000. */
  timeoutMs?: number;
  fetch?: typeof fetch;
  /** Told of each doubt, such as a list that may not be whole. Default: `console.warn`. */
  onWarning?: (message: string) => void;
}

export declare function createClient(options?: ClientOptions): Client;

/** A call failed before the API answered, or was not sent. */
export declare class CallError extends Error {
  code: string;
  retryable: boolean;
}

/** The API answered with a status of 400 or more, or with a redirect that cannot be followed. */
export declare class ApiError extends CallError {
  status: number;
  body: unknown;
  headers: { [name: string]: string };
}
