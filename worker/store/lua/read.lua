-- Operations that change nothing. Each sees one moment's state.

-- Redis serves nobody else while it builds a reply. An operation on many records stops once it has
-- this many bytes, and its caller asks again for the rest.
local ENOUGH = 2e6

-- 'trials_running' is counted here, since a lease runs out without any write.
function operation.fields(kind, owner, id, ...)
  local record = owned(kind, owner, id)
  if not record then return false end
  local values = call('HMGET', record, ...)
  for i, name in ipairs({ ... }) do
    if name == 'trials_running' and call('HEXISTS', record, 'outputs') == 1 then
      values[i] = tostring(call('ZCOUNT', key.trials(id, 'leases'), '(' .. now, '+inf'))
    end
  end
  return values
end

-- The given fields of the first of these jobs. A job that has been deleted gives none.
function operation.fields_of_jobs(owner, ids, ...)
  local rows, bytes = {}, 0
  for id in words(ids) do
    local row = operation.fields('job', owner, id, ...)
    table.insert(rows, row)
    for _, value in ipairs(row or {}) do bytes = bytes + #(value or '') end
    if bytes > ENOUGH then break end
  end
  return rows
end

function operation.problem(kind, owner, id)
  local record = owned(kind, owner, id)
  return record and problem_of(record)
end

local function history(owner, id, part, after)
  local record = owned('job', owner, id)
  if not record then return false end
  local format, status = unpack(call('HMGET', record, 'format', 'status'))
  local lines = call('LRANGE', key.history(id, part), after, -1)
  return { format, status, table.concat(lines, '\n') }
end

-- Takes the arguments of `history` any number of times over, and answers the first of them.
function operation.histories(...)
  local asked, pages, bytes = { ... }, {}, 0
  for i = 1, #asked, 4 do
    local page = history(unpack(asked, i, i + 3))
    pages[#pages + 1] = page
    bytes = bytes + (page and #page[3] or 0)
    if bytes > ENOUGH then break end
  end
  return pages
end

-- The trials that have ended from position `after` on, the scores of those that have one, their
-- number in all, and the trials that are running.
function operation.trials(owner, id, after, limit)
  local record = owned('job', owner, id)
  if not record then return false end
  local refusal = why_no_trials(record)
  if refusal then return refusal end
  local status, trial_bytes = unpack(call('HMGET', record, 'status', 'trial_bytes'))
  local most = math.min(limit, math.ceil(ENOUGH / trial_bytes))
  local function page(part) return call('LRANGE', key.trials(id, part), after, after + most - 1) end
  local leases = key.trials(id, 'leases')
  local running = call('ZRANGE', leases, '(' .. now, '+inf', 'BYSCORE', 'LIMIT', 0, most)
  for i, trial in ipairs(running) do running[i] = leased_trial(id, trial) end
  return { status, page('ended'), page('scores'), call('LLEN', key.trials(id, 'ended')), running }
end

-- The newest ids before the cursor, merged from one index for each lane and status. A record
-- that is missing has no fields.
function operation.list(kind, owner, lanes, statuses, cursor, limit, ...)
  local newest = cursor == '' and '+' or '(' .. cursor
  local ids = {}
  for lane in words(lanes) do
    for status in words(statuses) do
      local index = key.index(owner, lane, status)
      for _, id in ipairs(call('ZRANGE', index, newest, '-', 'BYLEX', 'REV', 'LIMIT', 0, limit)) do
        table.insert(ids, id)
      end
    end
  end
  table.sort(ids, function(a, b) return a > b end)
  local rows = {}
  for i = 1, math.min(#ids, limit) do
    rows[i] = { ids[i], operation.fields(kind, owner, ids[i], ...) }
  end
  return rows
end

function operation.ping() return true end

function operation.statistics()
  local workers = call('ZRANGE', key.workers, now, '+inf', 'BYSCORE')
  local steps = call('ZCARD', key.steps)
  return { call('HGETALL', key.counters), workers, call('HVALS', key.stored), steps }
end
