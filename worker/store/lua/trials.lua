-- The life of a trial.
--
--   ready --ask--> leased --tell, or its third lost lease--> ended --a step--> scored
--     ^             |  ^
--     +-handed back-+  +-- its lease ran out, and the next asker takes it
--
-- A lease only decides who is given the trial. Anyone may tell a trial that has been handed out.

local MOST_LOST_LEASES = 3
local TRIAL_BYTES = 200  -- an ended trial's digest and score, and Redis's own overhead
local LOST = '"outputs":null,"error":"Its lease ran out ' .. MOST_LOST_LEASES .. ' times with no'
  .. ' result. If a trial takes longer than its lease, renew the lease or ask for a longer one."'

-- How many leases an open trial has had. Nil if it was never handed out.
local function leases_of(id, trial)
  return tonumber(string.match(call('HGET', key.trials(id, 'holders'), trial) or '', '%d+') or '')
end

local function lease_until(id, trial, expiry)
  call('ZADD', key.trials(id, 'leases'), expiry, trial)
  if leases_of(id, trial) >= MOST_LOST_LEASES then set_alarm(id, expiry) end
end

-- `result` is the JSON members `outputs` and `error`.
local function end_trial(id, trial, result, failed)
  local job, x = key.record('job', id), call('HGET', key.trials(id, 'points'), trial)
  local line = now .. ' {"id":' .. trial .. ',"x":' .. x .. ',' .. result .. '}'
  call('RPUSH', key.trials(id, 'ended'), line)
  call('HSET', key.trials(id, 'digests'), trial, redis.sha1hex(result))
  call('HDEL', key.trials(id, 'points'), trial)
  call('HDEL', key.trials(id, 'holders'), trial)
  if call('ZREM', key.trials(id, 'leases'), trial) == 0 then
    call('LREM', key.trials(id, 'ready'), 1, trial)  -- it had been handed back
  end
  call('HINCRBY', job, failed and 'trials_failed' or 'trials_done', 1)
  call('HDEL', job, 'exhausted')
  charge(id, owner_of('job', id), #line + TRIAL_BYTES)
  count(failed and 'trial:failed' or 'trial:done')
  request_step(id)
end

-- Fails the trials that have lost their last lease. Gives the others whose lease has run out.
local function settle_lost_leases(id)
  local lost = {}
  for _, trial in ipairs(call('ZRANGE', key.trials(id, 'leases'), 0, now, 'BYSCORE')) do
    if leases_of(id, trial) >= MOST_LOST_LEASES then
      count('lost_leases')
      end_trial(id, trial, LOST, true)
    else
      table.insert(lost, trial)
    end
  end
  return lost
end
