openapi: 3.1.0
info: {title: Depot, version: "1.0"}
paths:
  /bins:
    get:
      tags: [bins]
      operationId: bins/list
      summary: List the bins of the warehouse
      parameters:
        - {name: cursor, in: query, schema: {type: string}}
      responses:
        "200":
          description: One page of bins
          content:
            application/json:
              schema:
                type: object
                required: [data]
                properties:
                  data: {type: array, items: {$ref: "#/components/schemas/Bin"}}
                  nextCursor: {type: [string, "null"]}
  /bins/{binId}/items:
    get:
      tags: [bins]
      operationId: bins/listItems
      summary: List the stock in a bin
      parameters:
        - {name: binId, in: path, required: true, schema: {type: string}, example: A1}
      responses:
        "200":
          description: The items
          content:
            application/json:
              schema: {type: array, items: {$ref: "#/components/schemas/Item"}}
  /orders:
    post:
      tags: [orders]
      operationId: orders/create
      summary: Order more stock of an item
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [sku, quantity]
              properties:
                sku: {type: string, example: hinge}
                quantity: {type: integer, minimum: 1}
      responses:
        "201":
          description: The item, with its new quantity
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Item"}
components:
  schemas:
    Bin:
      type: object
      required: [id]
      properties:
        id: {type: string}
    Item:
      type: object
      required: [sku, bin, quantity, minimum]
      properties:
        sku: {type: string}
        bin: {type: string}
        quantity: {type: integer}
        minimum: {type: integer, description: Reorder below this quantity}
