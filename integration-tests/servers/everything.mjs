// Starts @modelcontextprotocol/server-everything, which would otherwise listen on every interface.
import { Server } from "node:net";

const { listen } = Server.prototype;
Server.prototype.listen = function (port, ready) {
  return listen.call(this, Number(port), "127.0.0.1", ready);
};
await import("@modelcontextprotocol/server-everything/dist/index.js");
