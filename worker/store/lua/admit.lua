-- Operations that take on new work. A full Redis refuses them.

-- Each solver that wakes keeps taking jobs, and idle workers top the messages up every second.
local MOST_WAKE_UPS = 256

local function pairs_of(fields)
  local flat = {}
  for name, value in pairs(fields) do
    table.insert(flat, name)
    table.insert(flat, value)
  end
  return unpack(flat)
end

-- `records` is JSON: the fields of the job or study, then those of each of the study's jobs.
function operation.submit(kind, owner, id, problem, records, most_queued, once, fingerprint)
  local earlier = once ~= '' and call('GET', key.idempotency(owner, once))
  if earlier then
    local earlier_fingerprint, earlier_id = string.match(earlier, '(%S+) (%S+)')
    return { earlier_fingerprint == fingerprint and 'accepted' or 'conflict', earlier_id, 0 }
  end
  local record = key.record(kind, id)
  -- The connection was lost after an earlier copy of this command had been carried out.
  if call('EXISTS', record) == 1 then return { 'accepted', id, 0 } end

  local fields, members = unpack(cjson.decode(records))
  local lane, added = 'direct', 1
  if kind == 'study' then lane, added = 'batch', #members end
  if call('ZCARD', key.index(owner, lane, 'queued')) + added > tonumber(most_queued) then
    return { 'full', id, 0 }
  end

  local own_lane = kind == 'study' and 'study' or lane
  enqueue(kind, id, owner, own_lane, 'problem', problem, pairs_of(fields))
  for _, member in ipairs(members) do
    enqueue('job', member[1], owner, lane, 'study', id, pairs_of(member[2]))
  end
  if once ~= '' then
    call('SET', key.idempotency(owner, once), fingerprint .. ' ' .. id)
    call('HSET', record, 'idempotency', once)
  end
  return { 'accepted', id, math.min(added, missing_wake_ups(MOST_WAKE_UPS)) }
end

-- Owners take turns, and so do an owner's direct jobs and the jobs of its studies.
local function start_next(token, lease)
  local owner = call('ZRANGE', key.turns, 0, 0)[1]
  if not owner then return end
  local lanes = { 'direct', 'batch' }
  if call('HGET', key.last_lane, owner) == 'direct' then lanes = { 'batch', 'direct' } end
  for _, lane in ipairs(lanes) do
    local id = call('ZRANGE', key.index(owner, lane, 'queued'), 0, 0)[1]
    if id then
      -- Written by a later release, in an upgrade: leave it to that release's workers.
      if tonumber(call('HGET', key.record('job', id), 'format')) > FORMAT then return end
      local last_turn = call('ZRANGE', key.turns, -1, -1, 'WITHSCORES')[2]
      call('ZADD', key.turns, math.max(now, last_turn + 1), owner)
      call('HSET', key.last_lane, owner, lane)
      start(id, token, lease)
      return id
    end
  end
end

function operation.claim(token, lease)
  local id = call('HGET', key.holders, token) or start_next(token, lease)
  if not id then return false end
  local job = key.record('job', id)
  local attempts, checkpoint = unpack(call('HMGET', job, 'attempts', 'checkpoint'))
  local function extent(part)
    return { call('LLEN', key.history(id, part)), call('LINDEX', key.history(id, part), -1) }
  end
  return { id, attempts, problem_of(job), checkpoint, extent('entries'), extent('frames') }
end
