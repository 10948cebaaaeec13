-- When the search of a job with outputs needs a step.
--
-- Such a job is `running` from its submission to its end, and has a token only during a step. A
-- step takes in the trials that have ended, proposes new points and saves the search, all in one
-- commit. So a step that is cut short leaves no trace, and the next one repeats its work.

-- Each stepper that wakes takes steps until none is left, so more messages would only pile up.
local MOST_STEP_WAKE_UPS = 64

local function has_trials(id) return call('HEXISTS', key.record('job', id), 'outputs') == 1 end

-- Whether trials have ended that the search has not taken in.
local function has_unscored_trials(id)
  return call('LLEN', key.trials(id, 'ended')) > call('LLEN', key.trials(id, 'scores'))
end

local steps_queued = 0  -- by this operation

-- During a step this does nothing, since its commit sees for itself whether another is needed.
local function request_step(id)
  if call('HEXISTS', key.record('job', id), 'token') == 0 then
    steps_queued = steps_queued + call('ZADD', key.steps, 'NX', now, id)
  end
end

-- How many Celery messages to send, at most `most`, for each queued step to have one.
local function missing_step_wake_ups(most)
  local steps = math.min(call('ZCARD', key.steps), most)
  return math.max(steps - call('LLEN', STEP_QUEUE), 0)
end

local function wake_ups_for_new_steps()
  return math.min(steps_queued, missing_step_wake_ups(MOST_STEP_WAKE_UPS))
end

-- Has the workers' heartbeats look at the job no later than `time`.
local function set_alarm(id, time) call('ZADD', key.alarms, 'LT', time, id) end

-- Wakes the requests that wait for points. They also poll, as a user may have no channels.
local function announce_points(id) redis.pcall('PUBLISH', ENDINGS, POINTS_OF .. id) end

-- Drops what only a running job needs. The trials that have ended stay.
local function close_trials(id)
  call('ZREM', key.steps, id)
  call('ZREM', key.alarms, id)
  for part in words('points ready leases holders askers') do
    call('UNLINK', key.trials(id, part))
  end
end

local function erase_trials(id)
  close_trials(id)
  for part in words('ended digests scores') do call('UNLINK', key.trials(id, part)) end
end
