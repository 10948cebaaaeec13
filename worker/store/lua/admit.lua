-- Operations that take on new work. A full Redis refuses them.

-- Each solver that wakes keeps taking jobs, and idle workers top the messages up every second.
local MOST_WAKE_UPS = 256
local MOST_SKIPS = 200  -- jobs that cannot start, in one claim, so that Redis is not held up

local function table_of(...)
  local flat, fields = { ... }, {}
  for i = 1, #flat, 2 do fields[flat[i]] = flat[i + 1] end
  return fields
end

local function earlier_answer(kind, owner, once, fingerprint)
  local earlier = once ~= '' and call('GET', key.idempotency(owner, once))
  if not earlier then return end
  local earlier_fingerprint, id = string.match(earlier, '(%S+) (%S+)')
  if earlier_fingerprint ~= fingerprint then return { 'conflict' } end
  return owner_of(kind, id) and { 'accepted', id, 0 }
end

-- `members` is JSON: the fields of each of a study's jobs. The rest are the record's own fields.
function operation.submit(kind, owner, id, most_queued, bytes, shares, once, fingerprint, members,
                          ...)
  local earlier = earlier_answer(kind, owner, once, fingerprint)
  if earlier then return earlier end
  -- The connection was lost after an earlier copy of this command had been carried out.
  if owner_of(kind, id) then return { 'accepted', id, 0 } end

  local fields, jobs = table_of(...), cjson.decode(members)
  local needed, quota = size_when_new(fields), quota_of(tonumber(bytes), tonumber(shares))
  for _, job in ipairs(jobs) do needed = needed + size_when_new(job) end
  local used = tonumber(call('HGET', key.stored, owner) or 0)
  if fields.compiled and used + needed > quota then  -- it only saves time, so do without it
    needed, fields.compiled = needed - #fields.compiled, nil
  end
  -- Trials are charged as they end. But refuse now a budget that could never be spent.
  local in_the_end = needed + (fields.budget_bytes or 0)
  if in_the_end > quota then return { 'no room', in_the_end, used, quota } end
  if used + needed > quota then return { 'no room', needed, used, quota } end
  local lane, waiting, added = 'direct', 'queued', 1
  if kind == 'study' then lane, added = 'batch', #jobs end
  if fields.outputs then lane, waiting = 'trials', 'running' end
  if call('ZCARD', key.index(owner, lane, waiting)) + added > tonumber(most_queued) then
    return { 'full' }
  end

  if once ~= '' then
    call('SET', key.idempotency(owner, once), fingerprint .. ' ' .. id)
    fields.idempotency = once
  end
  enqueue(kind, id, owner, kind == 'study' and 'study' or lane, fields)
  if fields.outputs then
    open_trials(id, fields.patience)
    return { 'accepted', id, wake_ups_for_new_steps() }
  end
  local next_id = words(fields.jobs or '')
  for _, job in ipairs(jobs) do
    job.study = id
    enqueue('job', next_id(), owner, lane, job)
  end
  return { 'accepted', id, math.min(added, missing_wake_ups(MOST_WAKE_UPS)) }
end

-- An owner's direct jobs and the jobs of its studies take turns.
local function next_of(owner)
  local direct_was_last = call('HGET', key.last_lane, owner) == 'direct'
  for lane in words(direct_was_last and 'batch direct' or 'direct batch') do
    local id = call('ZRANGE', key.index(owner, lane, 'queued'), 0, 0)[1]
    if id then return id, lane end
  end
end

-- Whether it can start. If not, it has left the queue.
local function is_whole(id, owner)
  if not owner_of('job', id) then
    forget('job', id, owner)
    return false
  end
  local study = call('HGET', key.record('job', id), 'study')
  if study and not owner_of('study', study) then
    forget('study', study, owner)
    finish(id, 'failed', 'The store has lost this job\'s study. Submit the study again.')
    return false
  end
  return true
end

-- Owners take turns.
local function start_next(token, lease)
  for _ = 1, MOST_SKIPS do
    local owner = call('ZRANGE', key.turns, 0, 0)[1]
    if not owner then return end
    local id, lane = next_of(owner)
    if not id then
      update_turn(owner)
    elseif is_whole(id, owner) then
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
  local id = held_by(token) or start_next(token, lease)
  if not id then return false end
  local job = key.record('job', id)
  local attempts, checkpoint, compiled =
    unpack(call('HMGET', job, 'attempts', 'checkpoint', 'compiled'))
  local entries, frames = extent_of(id, 'entries'), extent_of(id, 'frames')
  return { id, attempts, problem_of(job), checkpoint, compiled, entries, frames }
end

-- Whether jobs are queued that free slots do not take. It is here so that Redis refuses it whenever
-- it would refuse a claim.
function operation.stalled()
  return now < tonumber(call('HGET', key.sweep, 'stalled_until') or 0) and queued_jobs() > 0
end
