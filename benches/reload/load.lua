-- For wrk: asks until an answer is the one after `--`, and then leaves its connections idle, so that no request is in
-- flight when it is stopped. It ends with a line of JSON.
function init(arguments)
  last, is_over = arguments[1], false
end

function response(status, headers, body)
  is_over = is_over or body == last
end

function delay()
  return is_over and 3600 * 1000 or 0
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format('{"requests":%d,"p99_ms":%f,"failed":%d}', summary.requests, latency:percentile(99) / 1e3,
    errors.status + errors.connect + errors.read + errors.write + errors.timeout))
end
