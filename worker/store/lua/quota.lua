-- What each owner stores. A record is charged for its fields, and an unfinished job also for the
-- `reserve` that its result and history may take. Its end replaces that with what they did take.

local RECORD_BYTES = 2000   -- a record's small fields, and its entries in the indexes
local USABLE_SHARE = 2 / 3  -- of maxmemory; the rest is for checkpoints and the allocator's waste

local function charge_of(id)
  local owner, bytes = string.match(call('HGET', key.charges, id) or '', '(%S+) (%S+)')
  return owner, tonumber(bytes) or 0
end

local function add_to_total(owner, bytes)
  if call('HINCRBY', key.stored, owner, bytes) <= 0 then call('HDEL', key.stored, owner) end
end

local function charge(id, owner, bytes)
  if bytes == 0 then return end
  local _, before = charge_of(id)
  call('HSET', key.charges, id, owner .. ' ' .. before + bytes)
  add_to_total(owner, bytes)
end

local function refund(id)
  local owner, bytes = charge_of(id)
  if not owner then return end
  call('HDEL', key.charges, id)
  add_to_total(owner, -bytes)
end

local function size_when_new(fields)
  local bytes = RECORD_BYTES + (fields.reserve or 0)
  for _, value in pairs(fields) do bytes = bytes + #value end
  return bytes
end

local function size_of_result(id)
  local bytes = 0
  for _, field in ipairs({ 'outcome', 'x', 'details', 'prices' }) do
    bytes = bytes + call('HSTRLEN', key.record('job', id), field)
  end
  for _, part in ipairs({ 'entries', 'frames' }) do
    local list = key.history(id, part)
    bytes = bytes + call('LLEN', list) * #(call('LINDEX', list, -1) or '')  -- lines are much alike
  end
  return bytes
end

-- With no `shares`, the quota is `bytes`. Otherwise it is one share of Redis's memory limit, if
-- Redis has one and tells it.
local function quota_of(bytes, shares)
  local memory = shares > 0 and redis.pcall('INFO', 'memory')
  local limit = type(memory) == 'string' and tonumber(string.match(memory, '\nmaxmemory:(%d+)'))
  return limit and limit > 0 and math.floor(limit * USABLE_SHARE / shares) or bytes
end
