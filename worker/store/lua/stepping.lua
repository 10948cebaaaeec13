-- Operations of the workers on jobs with outputs: the steps of their searches, and their alarms.

local MOST_ALARMS = 200  -- in one sweep, so that Redis is not held up
local MOST_WAITING_STEPS = 200  -- looked at in one claim, for the same reason

local function start_next_step(token, lease)
  for _, id in ipairs(call('ZRANGE', key.steps, 0, MOST_WAITING_STEPS - 1)) do
    local job = key.record('job', id)
    if not owner_of('job', id) then
      forget('job', id)
    elseif tonumber(call('HGET', job, 'format')) <= FORMAT then  -- or it is for a later release
      call('ZREM', key.steps, id)
      grant_token(id, token, lease)
      return id
    end
  end
end

-- The points that waiting requests have asked for.
local function demand_for(id)
  local total = 0
  for _, asker in ipairs(call('ZRANGE', key.trials(id, 'askers'), now, '+inf', 'BYSCORE')) do
    total = total + string.match(asker, '%d+')
  end
  return math.max(total, call('HGET', key.record('job', id), 'wanted') or 0)
end

-- Starts the step that has waited longest. Asking again with the same token gives the same job.
function operation.claim_step(token, lease)
  local id = held_by(token) or start_next_step(token, lease)
  if not id then return false end
  local job = key.record('job', id)
  local scored = call('LLEN', key.trials(id, 'scores'))
  local steps, most, trial_bytes, cancelled, abandoned =
    unpack(call('HMGET', job, 'steps', 'most_trials', 'trial_bytes', 'cancel', 'abandoned'))
  return {
    id, steps or 0, most, trial_bytes, cancelled and 'cancelled' or abandoned and 'abandoned' or '',
    call('LRANGE', key.trials(id, 'ended'), scored, -1),
    call('HLEN', key.trials(id, 'points')), call('LLEN', key.trials(id, 'ready')), demand_for(id),
    extent_of(id, 'entries'),
  }
end

-- For a stepper that does not have the search in memory.
function operation.saved_search(token)
  local id = held_by(token)
  local job = id and key.record('job', id)
  return job and { problem_of(job), call('HGET', job, 'checkpoint') }
end

-- The checkpoint and the open points are part of the job's reserve, which its end gives back.
local function charge_working_bytes(id, bytes)
  local job = key.record('job', id)
  local growth = bytes - (call('HGET', job, 'working_bytes') or 0)
  call('HSET', job, 'working_bytes', bytes)
  call('HINCRBY', job, 'reserve', growth)
  charge(id, owner_of('job', id), growth)
end

-- `points` has a line 'id x' for each new trial, and `scores` one for each trial taken in.
-- `exhausted` says that the search has no further point until another trial ends. `ending` is a
-- final status or empty. The rest are fields.
function operation.commit_step(token, points, scores, exhausted, working_bytes, ending, reason,
                               entries_from, entries, ...)
  local id = held_by(token)
  if not id then return 'refused' end
  local job, ready = key.record('job', id), key.trials(id, 'ready')
  for trial, x in string.gmatch(points, '(%d+) ([^\n]+)') do
    call('HSET', key.trials(id, 'points'), trial, x)
    call('RPUSH', ready, trial)
  end
  extend(key.trials(id, 'scores'), call('LLEN', key.trials(id, 'scores')), scores)
  extend(key.history(id, 'entries'), entries_from, entries)
  call('HSET', job, ...)
  call('HINCRBY', job, 'steps', 1)
  charge_working_bytes(id, working_bytes)
  local cancelled, abandoned = unpack(call('HMGET', job, 'cancel', 'abandoned'))
  local behind = has_unscored_trials(id)
  local unserved = exhausted == '0' and demand_for(id) > call('LLEN', ready)
  call('HDEL', job, 'lost_steps', 'exhausted')
  drop_token(job)
  if ending ~= '' and not behind then  -- a tell that came during the step may hold the best point
    if reason ~= '' then call('HSET', job, 'error', reason) end
    finish(id, ending, reason)
    return 'ended'
  end
  if behind or unserved or cancelled or abandoned then request_step(id) end
  if exhausted == '1' and not behind then call('HSET', job, 'exhausted', 1) end
  announce_points(id)
  return 'stored'
end

local function ring_alarm(id)
  local job = key.record('job', id)
  call('ZREM', key.alarms, id)
  settle_lost_leases(id)
  local leases = call('ZRANGE', key.trials(id, 'leases'), now, '+inf', 'BYSCORE', 'WITHSCORES')
  for i = 1, #leases, 2 do
    if leases_of(id, leases[i]) >= MOST_LOST_LEASES then set_alarm(id, leases[i + 1]) end
  end
  local created, heard, patience = unpack(call('HMGET', job, 'created', 'heard', 'patience'))
  local deadline = (heard or created) + patience
  if now < deadline then return set_alarm(id, deadline) end
  call('HSET', job, 'abandoned', 1)
  request_step(id)
end

-- Fails the trials that have lost their last lease, and ends the jobs that nobody evaluates.
local function ring_alarms()
  for _, id in ipairs(call('ZRANGE', key.alarms, 0, now, 'BYSCORE', 'LIMIT', 0, MOST_ALARMS)) do
    if owner_of('job', id) then ring_alarm(id) else forget('job', id) end
  end
end
