"""A node's read-only HTTP side: the page, the API and the metrics. Read in this order:

    app             the server, its errors and its headers
    api             each route, declared with its parameters and its answer
    parameters      what each route may be asked, and how that is read
    openapi         the OpenAPI document, which follows from those declarations
    metrics         what Prometheus reads
    static/         the page, from main.js on. `figures` makes its data, and `assets` serves it

`poller` asks the other members for their status, and `request_queue` keeps work off the node's
event loop. `listener` opens the port, and `host_names` decides which names it answers to.
"""
