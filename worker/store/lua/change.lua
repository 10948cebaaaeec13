-- Operations on work that was already taken on. They go through when Redis is full, so that
-- running jobs end and space can be freed.

local SILENCE = 3000        -- no worker for this long: it was Redis that was away
local WORKER_LIFETIME = 5000
local MOST_REMOVALS = 1000  -- in one sweep, so that Redis is not held up

function operation.cancel(kind, owner, id, at_once)
  if not owned(kind, owner, id) then return false end
  cancel(kind, id, at_once == '1')
  return true
end

function operation.delete(kind, owner, id)
  return owned(kind, owner, id) and remove(kind, id)
end

-- Of these ids from the owner's lists, forgets those that have no record.
function operation.forget(kind, owner, ...)
  for _, id in ipairs({ ... }) do
    if not owner_of(kind, id) then forget(kind, id, owner) end
  end
end

local function verdict(id)
  local stop = not id or call('HEXISTS', key.record('job', id), 'cancel') == 1
  return stop and 'stop' or 'go'
end

-- Lines start at position `from`. Those already there are skipped, so a batch may be sent again.
local function extend(list, from, lines)
  local position, length = tonumber(from), call('LLEN', list)
  local fresh, at = {}, 1
  while at <= #lines do
    local past = string.find(lines, '\n', at, true) or #lines + 1  -- far faster than a pattern
    if position >= length then fresh[#fresh + 1] = string.sub(lines, at, past - 1) end
    position, at = position + 1, past + 1
  end
  for first = 1, #fresh, 1000 do
    call('RPUSH', list, unpack(fresh, first, math.min(first + 999, #fresh)))
  end
end

-- `ending` is a final status, 'queued' to hand the job back, or empty. The rest are fields.
function operation.report(token, ending, reason, entries_from, entries, frames_from, frames, ...)
  local id = held_by(token)
  if not id then return 'refused' end
  extend(key.history(id, 'entries'), entries_from, entries)
  extend(key.history(id, 'frames'), frames_from, frames)
  if ... then call('HSET', key.record('job', id), ...) end
  if ending == 'queued' then
    release(id)
  elseif ending == 'completed' and call('HEXISTS', key.record('job', id), 'outcome') == 0 then
    finish(id, 'failed', 'The job has no result: ' .. reason .. '. Try a smaller model.')
  elseif ending ~= '' then
    finish(id, ending, reason)
  end
  return verdict(id)
end

function operation.lose(token, loss, most_attempts)
  local id = held_by(token)
  if id then release(id, loss, most_attempts) end
  return id
end

local function reclaim(most_attempts)
  -- After an outage every lease has run out. Give their holders the time to renew them.
  local heard, reclaim_from = unpack(call('HMGET', key.sweep, 'heard', 'reclaim_from'))
  if now - (heard or 0) > SILENCE then reclaim_from = now + SILENCE end
  call('HSET', key.sweep, 'heard', now, 'reclaim_from', reclaim_from)
  local lost = {}
  if now >= tonumber(reclaim_from) then
    for _, token in ipairs(call('ZRANGE', key.leases, 0, now, 'BYSCORE')) do
      local id = operation.lose(token, 'its worker stopped answering', most_attempts)
      if id then table.insert(lost, id) end
    end
  end
  return lost
end

local function expire(retention)
  local removed = 0
  while removed < MOST_REMOVALS do
    local oldest = call('ZRANGE', key.finished, 0, now - retention, 'BYSCORE', 'LIMIT', 0, 1)[1]
    if not oldest then return end
    local kind, id = string.match(oldest, '(%S+) (%S+)')
    local deadline = owner_of(kind, id) and delivery_deadline(key.record(kind, id))
    if deadline and now < deadline then  -- its webhook is still being tried: look again later
      call('ZADD', key.finished, now + 1, oldest)
      removed = removed + 1
    else
      removed = removed + remove(kind, id)
    end
  end
end

-- A worker has a free slot while jobs are queued. If no job starts for `patience`, that is a stall.
local function note_idle_slot(patience)
  local seen, since = unpack(call('HMGET', key.sweep, 'idle_seen', 'idle_since'))
  if now - (seen or 0) > SILENCE then since = now end
  call('HSET', key.sweep, 'idle_seen', now, 'idle_since', since)
  if now - since > patience then call('HSET', key.sweep, 'stalled_until', now + SILENCE) end
end

function operation.heartbeat(worker, slots, idle, lease, most_attempts, retention, ...)
  call('ZADD', key.workers, now + WORKER_LIFETIME, slots .. ' ' .. worker)
  call('ZREMRANGEBYSCORE', key.workers, 0, now)
  local stop = {}
  for _, token in ipairs({ ... }) do
    call('ZADD', key.leases, 'XX', now + lease, token)
    if verdict(held_by(token)) == 'stop' then table.insert(stop, token) end
  end
  local lost = reclaim(most_attempts)
  expire(retention)
  if select('#', ...) < tonumber(slots) and queued_jobs() > 0 then
    note_idle_slot(tonumber(lease))
  end
  local missing = call('LPOP', key.missing, MOST_MISSING_LISTED) or {}
  return { stop, lost, missing, missing_wake_ups(tonumber(idle)) }
end

function operation.leave(worker, slots)
  return call('ZREM', key.workers, slots .. ' ' .. worker)
end
