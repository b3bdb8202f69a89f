// A GraphQL Yoga server on PORT. GET /requests gives the number of documents that it has been sent.
import { readFileSync } from "node:fs";
import { createServer } from "node:http";

import { createSchema, createYoga } from "graphql-yoga";

const author = { id: "a1", name: "Ada", email: "ada@example.com" };
const books = [{ id: "b1", title: "Notes", author }];
author.books = books;
const edges = Array.from({ length: 120 }, (_, at) => ({ cursor: `loan-at-${at}`, node: { id: at } }));
function loans(_, { first, after, last, before }) {
  if (!first && !last) throw new Error("Give `first` or `last`");
  const place = (cursor) => edges.findIndex((edge) => edge.cursor === cursor);
  const end = last ? (before ? place(before) : edges.length) : place(after) + 1 + first;
  const start = last ? Math.max(0, end - last) : end - first;
  const page = edges.slice(start, end);
  const pageInfo = { hasNextPage: end < edges.length, hasPreviousPage: start > 0, startCursor: page[0]?.cursor, endCursor: page.at(-1)?.cursor };
  return { edges: page, pageInfo };
}
const resolvers = {
  Query: {
    loans,
    books: () => books,
    book: (_, { id }) => books.find((book) => book.id === id),
    person: () => ({ __typename: "Author", ...author }),
    secrets: () => ["s"],
    broken() {
      throw new Error("no");
    },
  },
  Mutation: {
    addBook: (_, { book }) => books[books.push({ id: `b${books.length + 1}`, title: book.title, author }) - 1],
    renew: () => ({ loan: null, userErrors: [{ message: "It is overdue" }] }),
    removeBook: () => Boolean(books.pop()),
  },
};
const typeDefs = readFileSync(new URL("../fixtures/library.graphql", import.meta.url), "utf8");
const yoga = createYoga({ schema: createSchema({ typeDefs, resolvers }), logging: false });
let requests = 0;
createServer((request, response) => {
  if (request.url === "/requests") return response.end(`${requests}`);
  requests += 1;
  return yoga(request, response);
}).listen(Number(process.env.PORT), "127.0.0.1");
