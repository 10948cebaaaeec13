-- The lists of lines that a job's solver appends to.

-- Lines start at position `from`. Those already there are skipped, so a batch may be sent again.
local function extend(list, from, lines)
  local position, length = tonumber(from), call('LLEN', list)
  local fresh, at = {}, 1
  while at <= #lines do
    local past = string.find(lines, '\n', at, true) or #lines + 1  -- far faster than a pattern
    if position >= length then fresh[#fresh + 1] = string.sub(lines, at, past - 1) end
    position, at = position + 1, past + 1
  end
  for first = 1, #fresh, 1000 do
    call('RPUSH', list, unpack(fresh, first, math.min(first + 999, #fresh)))
  end
end

-- The length of a job's 'entries' or 'frames', and the last of them.
local function extent_of(id, part)
  return { call('LLEN', key.history(id, part)), call('LINDEX', key.history(id, part), -1) }
end
