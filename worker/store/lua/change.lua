-- Operations on work that was already taken on. They go through when Redis is full, so that
-- running jobs end and space can be freed.

local SILENCE = 3000        -- no worker for this long: it was Redis that was away
local WORKER_LIFETIME = 5000
local MOST_REMOVALS = 1000  -- in one sweep, so that Redis is not held up
local SCAN_INTERVAL, SCAN_KEYS = 1000, 200  -- however many workers there are

function operation.cancel(kind, owner, id, at_once)
  if not owned(kind, owner, id) then return false end
  cancel(kind, id, at_once == '1')
  return wake_ups_for_new_steps()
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
    ring_alarms()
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

-- A study's jobs expire with it, and only its record lists them. So a slow pass over all keys
-- finds the finished jobs of a study that Redis has lost, and lets them expire by themselves.
local function find_jobs_of_lost_studies()
  local scanned, cursor = unpack(call('HMGET', key.sweep, 'scanned', 'cursor'))
  if now - (scanned or 0) < SCAN_INTERVAL then return end
  local page = call('SCAN', cursor or 0, 'MATCH', key.record('job', '*'), 'COUNT', SCAN_KEYS)
  call('HSET', key.sweep, 'scanned', now, 'cursor', page[1])
  for _, name in ipairs(page[2]) do
    local id = string.match(name, '^' .. key.record('job', '(%x+)$'))
    local owner = id and owner_of('job', id)
    if owner then
      local study, finished = unpack(call('HMGET', name, 'study', 'finished'))
      if study and finished and not owner_of('study', study) then
        forget('study', study, owner)
        call('ZADD', key.finished, 'NX', finished, 'job ' .. id)
      end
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

-- Of the worker's `slots`, `busy` hold a job and `idle` listen for one. The rest are its tokens.
function operation.heartbeat(worker, slots, idle, busy, idle_steppers, lease, most_attempts,
                             retention, ...)
  call('ZADD', key.workers, now + WORKER_LIFETIME, slots .. ' ' .. worker)
  call('ZREMRANGEBYSCORE', key.workers, 0, now)
  local stop = {}
  for _, token in ipairs({ ... }) do
    call('ZADD', key.leases, 'XX', now + lease, token)
    if verdict(held_by(token)) == 'stop' then table.insert(stop, token) end
  end
  local lost = reclaim(most_attempts)
  find_jobs_of_lost_studies()
  expire(retention)
  if tonumber(busy) < tonumber(slots) and queued_jobs() > 0 then note_idle_slot(tonumber(lease)) end
  local missing = call('LPOP', key.missing, MOST_MISSING_LISTED) or {}
  local step_wake_ups = missing_step_wake_ups(tonumber(idle_steppers))
  return { stop, lost, missing, missing_wake_ups(tonumber(idle)), step_wake_ups }
end

function operation.leave(worker, slots)
  return call('ZREM', key.workers, slots .. ' ' .. worker)
end
