-- For wrk: posts one JSON body to the paths after `--` in turn, and ends with a line of JSON.
local body = '{"id":12345,"name":"Ada Lovelace","tags":["math","engines"],"active":true,"score":98.5}'

function init(paths)
  wrk.method, wrk.body, wrk.headers["Content-Type"] = "POST", body, "application/json"
  -- Without a `request` function, wrk sends one fixed request and runs no Lua for it.
  if #paths == 0 then
    request = nil
  end
  requests, turn = {}, 0
  for position, path in ipairs(paths) do
    requests[position] = wrk.format(nil, path)
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format('{"requests":%d,"seconds":%f,"p99_ms":%f,"refused":%d,"broken":%d}',
    summary.requests, summary.duration / 1e6, latency:percentile(99) / 1e3,
    errors.status, errors.connect + errors.read + errors.write + errors.timeout))
end
