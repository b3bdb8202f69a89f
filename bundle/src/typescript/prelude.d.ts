/** An answer with its status and headers. Header names are in lower case. */
export interface ApiResponse<T> {
  data: T;
  status: number;
  headers: { [name: string]: string };
}

/** A call under way. Await it for the body. */
export interface Call<T> extends Promise<T> {
  withResponse(): Promise<ApiResponse<T>>;
  /** The body's exact bytes, whatever its media type. */
  blob(): Promise<Blob>;
}

/** A call that is answered in XML. Await it for the text. */
export interface XmlCall<T> extends Call<string> {
  /** The answer, parsed as the spec describes it. */
  xml(): Promise<T>;
}

/** A call of a paged operation. Await it for the first page, or iterate it for the items of all pages. */
export interface Paged<T, Item> extends Call<T>, AsyncIterable<Item> {
  all(options?: { limit?: number }): Promise<Item[]>;
}

/** Values whose place is stated, whether or not the spec declares them. */
export interface Placed {
  $query?: { [name: string]: unknown };
  $headers?: { [name: string]: unknown };
  $cookies?: { [name: string]: unknown };
}
