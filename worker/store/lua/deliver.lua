-- Operations of the API processes that deliver webhooks.

-- A delivery that is taken falls due again after `lease`, in case its process is killed.
local function take_from(receiver, most, lease, taken)
  local queue = key.deliveries(receiver)
  for _, entry in ipairs(call('ZRANGE', queue, 0, now, 'BYSCORE', 'LIMIT', 0, most)) do
    local kind, id = string.match(entry, '(%S+) (%S+)')
    local owner = owner_of(kind, id)
    if owner then
      local attempt = call('HINCRBY', key.record(kind, id), 'delivery_attempts', 1)
      call('HSET', key.record(kind, id), 'delivery_tried', now)
      schedule_delivery(kind, id, receiver, now + lease)
      table.insert(taken, { kind, owner, id, receiver, attempt })
    else
      drop_delivery(kind, id, receiver)
    end
  end
  local due = call('ZRANGE', queue, 0, 0, 'WITHSCORES')[2]
  if due then
    call('ZADD', key.receivers, math.max(due, now), receiver)  -- behind those that are waiting
  else
    call('ZREM', key.receivers, receiver)
  end
end

-- `under_way` is JSON: how many deliveries the caller is making to each receiver.
function operation.take_deliveries(room, most_for_one, lease, under_way)
  local busy, taken = cjson.decode(under_way), {}
  for _, receiver in ipairs(call('ZRANGE', key.receivers, 0, now, 'BYSCORE', 'LIMIT', 0, 100)) do
    local most = math.min(room - #taken, most_for_one - (busy[receiver] or 0))
    if most > 0 then take_from(receiver, most, lease, taken) end
  end
  return taken
end

-- With no `problem` it was delivered. With no `pause` it is not to be tried again.
function operation.settle_delivery(kind, owner, id, attempt, answer, problem, pause)
  local record = owned(kind, owner, id)
  local deadline = record and delivery_deadline(record)
  if not deadline then return false end
  local receiver, latest = unpack(call('HMGET', record, 'receiver', 'delivery_attempts'))
  if problem ~= '' and attempt ~= latest then return 'pending' end  -- another process has it now
  call('HSET', record, 'delivery_answer', answer, 'delivery_error', problem)
  if problem ~= '' and pause ~= '' and now < deadline then
    schedule_delivery(kind, id, receiver, math.min(now + pause, deadline))
    return 'pending'
  end
  local state = problem == '' and 'delivered' or 'failed'
  call('HSET', record, 'delivery', state)
  call('HDEL', record, 'delivery_due')
  drop_delivery(kind, id, receiver)
  count('webhook:' .. state)
  return state
end
