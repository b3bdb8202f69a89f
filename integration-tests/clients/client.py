"""Makes tool calls with the official Python client, and prints the results. Used like client.mjs."""

import asyncio
import json
import os
import sys

from mcp import Client
from mcp.client.streamable_http import streamable_http_client
from mcp.shared._httpx_utils import create_mcp_http_client
from mcp.types import ElicitResult


async def elicit(_context, params):
    action = next((word for word in ["accept", "decline"] if word in params.message), "cancel")
    return ElicitResult(action=action, content={"approve": True} if action == "accept" else None)


async def main(url, calls):
    http = create_mcp_http_client(headers={"authorization": f"Bearer {os.environ['KEY']}"})
    async with http, Client(streamable_http_client(url, http_client=http), elicitation_callback=elicit) as client:
        tools = [tool.name for tool in (await client.list_tools()).tools]
        results = [await client.call_tool(name, values) for name, values in json.loads(calls)]
        results = [result.model_dump(mode="json", by_alias=True) for result in results]
        facts = {"instructions": client.instructions, "revision": client.protocol_version}
        print(json.dumps(facts | {"tools": tools, "results": results}))


asyncio.run(main(*sys.argv[1:]))
