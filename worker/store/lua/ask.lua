-- Handing out trials. This takes on new work, so a full Redis refuses it.

-- A request that waits asks again twice a second. One that has not for this long is gone.
local ASKER_LIFETIME = 2000

-- What an earlier copy of this request was given, and still holds.
local function held_by_asker(id, asker)
  local held, holders = {}, call('HGETALL', key.trials(id, 'holders'))
  for i = 1, #holders, 2 do
    if string.sub(holders[i + 1], -#asker) == asker then
      local trial = leased_trial(id, holders[i])
      if tonumber(trial[3] or 0) > now then table.insert(held, trial) end
    end
  end
  table.sort(held, function(a, b) return tonumber(a[1]) < tonumber(b[1]) end)
  return held
end

local function hand_out(id, asker, wanted, lease, lost)
  local given = {}
  while #given < wanted do
    local trial = lost[#given + 1]
    if trial then count('lost_leases') else trial = call('LPOP', key.trials(id, 'ready')) end
    if not trial then break end
    call('HSET', key.trials(id, 'holders'), trial, (leases_of(id, trial) or 0) + 1 .. ' ' .. asker)
    lease_until(id, trial, now + lease)
    table.insert(given, leased_trial(id, trial))
  end
  return given
end

-- Gives the job's status, the trials, whether more points are on their way, and the wake-ups to
-- send. Until `phase` is 'overdue', it gives no trial while a step may yet bring their number up to
-- `wanted`.
function operation.ask(owner, id, asker, wanted, lease, phase, bytes, shares)
  local job = owned('job', owner, id)
  if not job then return false end
  local refusal = why_no_trials(job)
  if refusal then return refusal end
  local status, cancelled = unpack(call('HMGET', job, 'status', 'cancel'))
  if status ~= 'running' or cancelled then return { status, {}, 0, 0 } end
  local earlier = held_by_asker(id, asker)
  if #earlier > 0 then return { status, earlier, 0, 0 } end
  local used = tonumber(call('HGET', key.stored, owner) or 0)
  local quota = quota_of(tonumber(bytes), tonumber(shares))
  if used > quota then return { 'no room', used, quota } end

  wanted = tonumber(wanted)
  local lost, askers = settle_lost_leases(id), key.trials(id, 'askers')
  local available = #lost + call('LLEN', key.trials(id, 'ready'))
  local coming = available < wanted and call('HEXISTS', job, 'exhausted') == 0
  -- The step that follows a tell makes a point anyway. Not noting the demand saves a disk write.
  if coming and phase == 'first' and wanted == 1 and has_unscored_trials(id) then
    return { status, {}, 1, wake_ups_for_new_steps() }
  end
  local given = coming and phase ~= 'overdue' and {} or hand_out(id, asker, wanted, lease, lost)
  if #given > 0 then
    call('ZREM', askers, wanted .. ' ' .. asker)
    call('HDEL', job, 'wanted')
  elseif coming then
    call('ZREMRANGEBYSCORE', askers, 0, now)
    call('ZADD', askers, now + ASKER_LIFETIME, wanted .. ' ' .. asker)
    -- However late the step comes, it leaves enough for this asker's next request.
    call('HSET', job, 'wanted', math.max(wanted, call('HGET', job, 'wanted') or 0))
    request_step(id)
  end
  if #given > 0 or coming then call('HSET', job, 'heard', now) end
  return { status, given, coming and 1 or 0, wake_ups_for_new_steps() }
end
