-- What evaluators say of the trials that they hold. It goes through when Redis or the quota is
-- full, since a result may have cost hours.

-- Why nothing more can be said of this trial, if that is so.
local function why_closed(id, trial)
  if call('HEXISTS', key.trials(id, 'digests'), trial) == 1 then return 'trial ended' end
  if call('HGET', key.record('job', id), 'status') ~= 'running' then return 'job ended' end
  if not leases_of(id, trial) then return 'no trial' end
end

-- Gives a verdict, the job's status, and the wake-ups to send.
function operation.tell(owner, id, trial, result, failed)
  local job = owned('job', owner, id)
  if not job then return false end
  local verdict = why_closed(id, trial)
  if not verdict then
    call('HSET', job, 'heard', now)
    end_trial(id, trial, result, failed == '1')
  end
  local digest = call('HGET', key.trials(id, 'digests'), trial)
  if digest == redis.sha1hex(result) then verdict = 'taken' end
  if digest == redis.sha1hex(LOST) then verdict = 'trial lost' end
  return { verdict, call('HGET', job, 'status'), wake_ups_for_new_steps() }
end

-- A lease of 0 hands the trial back, which does not count as losing it.
function operation.renew(owner, id, trial, lease)
  local job = owned('job', owner, id)
  if not job then return false end
  local refusal = why_no_trials(job)
  if refusal then return refusal end
  local verdict = why_closed(id, trial)
  if verdict then return { verdict, call('HGET', job, 'status') } end
  call('HSET', job, 'heard', now)
  local leases, holders = leases_of(id, trial), key.trials(id, 'holders')
  local is_leased = call('ZSCORE', key.trials(id, 'leases'), trial)
  if lease ~= '0' then
    if not is_leased then
      call('LREM', key.trials(id, 'ready'), 1, trial)
      call('HSET', holders, trial, leases + 1 .. ' -')
    end
    lease_until(id, trial, now + lease)
  elseif is_leased then
    call('ZREM', key.trials(id, 'leases'), trial)
    call('HSET', holders, trial, leases - 1 .. ' -')
    call('LPUSH', key.trials(id, 'ready'), trial)
    announce_points(id)
  end
  return { 'taken', { trial, call('HGET', key.trials(id, 'points'), trial), now + lease } }
end
