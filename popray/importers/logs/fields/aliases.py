"""The fields that the importer reads, and the column names that logs and traces use for each."""

from popray.io.tables.headers import normalise_header

# For each field, its column names in order of preference. Case and punctuation are ignored.
_SPELLINGS = {
    "time": """timestamp EdgeStartTimestamp EdgeEndTimestamp time_iso8601 time_local datetime time_start
        start_time event_time time timestamp_utc time_utc ts unix_time epoch msec time_s seconds when
        started_at time_micros time_us time_generated""",
    "time_ms": "timestamp_ms time_ms ts_ms",
    "date": "date day dt",
    "hour": "hour hr",  # beside a date with no time
    "content": """content url ClientRequestURI ClientRequestPath cs-uri-stem request_uri request_url
        request_path req_url uri path content_id content_name object object_id obj_id object_name asset
        asset_id video video_id resource file file_name item item_id key title cs-uri req_path""",
    "request": "request request_line",  # "GET /a HTTP/1.1", or only its method
    "query": "cs-uri-query request_query query_string query args query_with_mark",
    "host": "cs(Host) ClientRequestHost request_host http_host x-host-header vhost server_name domain",
    "site": """site x-edge-location EdgeColoCode server_datacenter fastly_pop pop datacenter colo
        edge_location fastly_server site_id site_code pop_code edge dc server node location region city
        server_pop""",
    "method": "method cs-method ClientRequestMethod request_method http_method req_method verb",
    "status": """sc-status EdgeResponseStatus response_status status_code http_status resp_status
        response_code status http_status_code http_code""",
    "bytes": """bytes sc-bytes EdgeResponseBytes EdgeResponseBodyBytes response_bytes response_body_size
        bytes_sent body_bytes_sent sent_bytes bytes_out resp_bytes resp_body_size response_size body_size
        body_bytes content_length response_length resp_body_bytes_written resp_bytes_written
        bytes_written response_byte_size""",
    "total_bytes": "total_bytes bytes_total sum_bytes bytes_sum",  # over all the requests of a row
    "size": "size size_bytes object_size obj_size content_size file_size",
    "size_kb": "size_kb",
    "size_mb": "size_mb",
    "size_gb": "size_gb",
    # The length that the response states. It gives the bytes if nothing else does.
    "length": "sc-content-len sent_http_content_length response_content_length upstream_response_length",
    "range_end": "sc-range-end",
    "content_range": "content_range sent_http_content_range response_content_range resp_content_range",
    "range": "http_range request_range range_header range",
    "count": "count requests hits views",
    "sample_interval": "sample_interval sampling_interval sample_weight sample_factor",  # one line in so many
    "sample_rate": "sample_rate sampling_rate sample_ratio sample_fraction sampling_probability",
    "sample_percent": "sample_percent sampling_percent sample_pct",
    "id": """RayID x-edge-request-id x_request_id http_x_request_id request_id req_id unique_id insertId
        request_uuid trackingReference_s trackingReference""",
    "client": """client_ip remote_addr remote_ip c-ip cli_ip client_addr source_ip ip ip_address client
        client_id user user_id session session_id""",
    "operation": "operation operation_name cs_operation api_name",
    "answered_by": "answered_by",
    # See NOT_FROM_CLIENTS.
    "viewer": "fastly_is_edge is_edge ClientRequestSource isReceivedFromClient isReceivedFromClient_b",
    "shield": "isMidgress midgress fastly_is_shield is_shield shield_request tier cache_tier role",
    "subrequest": "WorkerSubrequest is_subrequest subrequest is_esi_subreq is_internal internal",
    "segment": "segmented_caching_is_inner_req is_inner_req is_inner_request",
    "background": "is_background_fetch is_prefetch prefetch",
    "parent": "ParentRayID fastly_ff http_fastly_ff fastly_ff_visits_this_service visits_this_service",
}
ALIASES = {field: [normalise_header(name) for name in names.split()] for field, names in _SPELLINGS.items()}
CLOCK_NAMES = ("time", "timeutc")  # beside a date, these give the time of day
SIZE_COLUMNS = ("size", "size_kb", "size_mb", "size_gb")
SIZE_FIELDS = frozenset({"bytes", "total_bytes", "length", *SIZE_COLUMNS})
SAMPLING_FIELDS = ("sample_interval", "sample_rate", "sample_percent")
NUMERIC_FIELDS = SIZE_FIELDS | {"status", "range_end", "count", "hour", *SAMPLING_FIELDS}

# Fields that show the requests of a CDN to itself: a pattern, and whether clients' lines match it.
_INTERNAL = r"(?i)^(true|t|yes|y|1|1\.0|wahr|.*shield|parent|origin|mid.*|peer|push)$"
NOT_FROM_CLIENTS = {
    "viewer": (r"(?i)^(true|t|yes|y|1|1\.0|wahr|eyeball)$", True),
    "parent": (r"^(0+|\(null\))$", True),
    **dict.fromkeys(("shield", "subrequest", "segment", "background"), (_INTERNAL, False)),
}
# The calls to an object store that are a GET, but fetch no object.
STORE_OPERATIONS = r"^REST\.GET\.([^O]|OBJECT_|OWNER)|(?i:^(s3[.:])?list|^get_?(bucket|container)"
STORE_OPERATIONS += "|(acl|tagging|properties)$)"
STORE_QUERY_STARTS = b"acdelmprtuv"
STORE_QUERIES = (
    "^(acl|tagging|location|uploads|version(s|ing)|policy|cors|lifecycle|attributes|retention|legal-hold)"
    "=?($|&)|^((.*&)?list-type=2|(prefix=.*&)?delimiter=|max-keys=|restype=|comp=|uploadId=)"
)

# Inside a nested object, these words could mean anything.
VAGUE_NAMES = {
    *("key", "title", "item", "file", "resource", "count", "region", "city", "location", "node", "server"),
    *("date", "day", "dt", "hour", "hr", "when", "seconds"),
    *("range", "tier", "role", "internal", "client", "user", "session", "ip"),
}
# What is inside one of these objects describes something other than the request and its answer.
OTHER_SUBJECTS = {
    *("client", "source", "user", "viewer", "geo", "geoip", "location", "agent", "user_agent", "useragent"),
    *("referer", "referrer", "upstream", "origin", "backend", "target", "destination", "cache", "error"),
    *("headers", "header", "cookie", "cookies", "tls", "ssl"),
    *("file", "cloud", "kubernetes", "container", "host", "process"),
}
CLIENT_ADDRESSES = {"clientip", "remoteaddr", "remoteip", "cip", "cliip", "clientaddr", "sourceip"}
_OF_CLIENTS = {"ip", "ipaddress", "client", "useragent", "httpuseragent", "xforwardedfor"}
CLIENT_DETAILS = CLIENT_ADDRESSES | _OF_CLIENTS
# Beside these, `content_length` is nginx's variable, which measures the request's body.
NGINX_VARIABLES = {"requestlength", "remoteaddr", "timeiso8601", "timelocal", "upstreamresponselength"}
