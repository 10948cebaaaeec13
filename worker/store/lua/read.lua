-- Operations that change nothing. Each sees one moment's state.

function operation.fields(kind, owner, id, ...)
  local record = owned(kind, owner, id)
  return record and call('HMGET', record, ...)
end

-- The given fields of several jobs. A job that has been deleted gives none.
function operation.fields_of_jobs(owner, ids, ...)
  local rows = {}
  for id in words(ids) do table.insert(rows, operation.fields('job', owner, id, ...)) end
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

-- Takes the arguments of `history` any number of times over.
function operation.histories(...)
  local asked, pages = { ... }, {}
  for i = 1, #asked, 4 do pages[#pages + 1] = history(unpack(asked, i, i + 3)) end
  return pages
end

-- The newest ids before the cursor, merged from one index for each lane and status.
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
    rows[i] = { ids[i], call('HMGET', key.record(kind, ids[i]), ...) }
  end
  return rows
end

function operation.ping() return true end

function operation.statistics()
  return { call('HGETALL', key.counters), call('ZRANGE', key.workers, now, '+inf', 'BYSCORE') }
end
