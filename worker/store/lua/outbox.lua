-- The webhooks that are still to be delivered. Each receiver has a queue of its own, so that a
-- slow one holds up no other.
--
--   (waiting) --the record ends--> pending --> delivered | failed

local function schedule_delivery(kind, id, receiver, due)
  call('HSET', key.record(kind, id), 'delivery', 'pending', 'delivery_due', due)
  call('ZADD', key.deliveries(receiver), due, kind .. ' ' .. id)
  call('ZADD', key.receivers, 'LT', due, receiver)
end

local function drop_delivery(kind, id, receiver)
  call('ZREM', key.deliveries(receiver), kind .. ' ' .. id)
  if call('EXISTS', key.deliveries(receiver)) == 0 then call('ZREM', key.receivers, receiver) end
end

-- Until when a pending delivery is tried again. False if none is pending.
local function delivery_deadline(record)
  local state, finished, window = unpack(call('HMGET', record, 'delivery', 'finished', 'window'))
  return state == 'pending' and finished + window
end
