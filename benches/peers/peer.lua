local function fib(n) if n < 2 then return n end return fib(n - 1) + fib(n - 2) end
local function step(acc, i) return (acc * 31 + i) % 1000003 end
local function loop(i, acc) if i == 30000000 then return acc end return loop(i + 1, step(acc, i)) end

local function records()
  local orders, totals, users, sum = {}, {}, 0, 0
  for i = 0, 999999 do
    orders[i + 1] = {id = i, user = "u" .. (i * 7919 % 50000), total = i * 31 % 1000, paid = i % 3 ~= 0}
  end
  for _, o in ipairs(orders) do
    if o.paid then totals[o.user] = (totals[o.user] or 0) + o.total end
  end
  for _, t in pairs(totals) do users, sum = users + 1, sum + t end
  return users .. " " .. sum
end

local function queens()
  local function safe(placed, column)
    for row = 1, #placed do
      local other = placed[row]
      if other == column or math.abs(other - column) == #placed + 1 - row then return false end
    end
    return true
  end
  local function solutions(size, placed)
    if #placed == size then return 1 end
    local total = 0
    for column = 0, size - 1 do
      if safe(placed, column) then
        placed[#placed + 1] = column
        total = total + solutions(size, placed)
        placed[#placed] = nil
      end
    end
    return total
  end
  local total = 0
  for _ = 1, 5 do total = total + solutions(10, {}) end
  return total
end

local function trees()
  local function grow(depth) if depth == 0 then return false end return {grow(depth - 1), grow(depth - 1)} end
  local function nodes(tree) if not tree then return 0 end return 1 + nodes(tree[1]) + nodes(tree[2]) end
  local total = 0
  for _ = 1, 200 do total = total + nodes(grow(15)) end
  return total
end

local function closures()
  local function adder(n) return function(x) return x + n end end
  local function compose(f, g) return function(x) return f(g(x)) end end
  local function range(n) local out = {} for i = 1, n do out[i] = i - 1 end return out end
  local function map(f, xs) local out = {} for i = 1, #xs do out[i] = f(xs[i]) end return out end
  local function filter(f, xs)
    local out = {}
    for i = 1, #xs do if f(xs[i]) then out[#out + 1] = xs[i] end end
    return out
  end
  local function reduce(f, total, xs) for i = 1, #xs do total = f(total, xs[i]) end return total end
  local total = 0
  for i = 0, 199999 do
    local kept = filter(function(x) return x % 3 == 0 end, map(compose(adder(i), adder(1)), range(20)))
    total = reduce(function(sum, x) return sum + x end, total, kept)
  end
  return total
end

local function strings()
  local total = 0
  for _ = 1, 1000 do
    local parts, lines = {}, {}
    for i = 0, 999 do parts[i + 1] = "item " .. i .. " costs " .. (i * 7 % 100) .. "\n" end
    for line in table.concat(parts):gmatch("[^\n]+") do lines[#lines + 1] = line:upper() end
    total = total + #table.concat(lines, ";")
  end
  return total
end

print(({
  start = function() return 3 end,
  fib = function() return fib(37) end,
  loop = function() return loop(0, 0) end,
  records = records,
  queens = queens,
  trees = trees,
  closures = closures,
  strings = strings,
})[arg[1]]())
