-- Every Redis key, and what it holds. The constants in capitals come from scripts.py.
--
-- A kind is 'job' or 'study'. An owner is a digest of an API key. A lane is 'direct' for a job
-- submitted by itself, 'batch' for a job of a study, 'trials' for a job with outputs, and 'study'
-- for a study. A receiver is a digest of an owner and a webhook's host and port. No key holds text
-- that a client chose.

local key = {
  turns = 'cpso:turns',           -- sorted set: owners with queued jobs, by when last served
  last_lane = 'cpso:last-lane',   -- hash: owner -> the lane served last
  leases = 'cpso:leases',         -- sorted set: tokens of running jobs, by when they expire
  holders = 'cpso:holders',       -- hash: token -> job id
  finished = 'cpso:finished',     -- sorted set: 'kind id', by when it ended
  workers = 'cpso:workers',       -- sorted set: 'slots name@host', by when it counts as gone
  sweep = 'cpso:sweep',           -- hash: what the workers' heartbeats have seen, and when
  charges = 'cpso:charges',       -- hash: id -> 'owner bytes'
  stored = 'cpso:stored',         -- hash: owner -> the sum of its charges
  missing = 'cpso:missing',       -- list: 'kind id' of records found missing, for a worker to log
  receivers = 'cpso:receivers',   -- sorted set: receivers of webhooks, by when one is next due
  steps = 'cpso:steps',           -- sorted set: jobs whose search needs a step, by since when
  alarms = 'cpso:alarms',         -- sorted set: jobs with outputs, by when one may have timed out
  counters = 'cpso:counters',     -- hash: the figures behind /metrics
}

-- hash: the fields are listed in records.py
function key.record(kind, id) return 'cpso:' .. kind .. ':' .. id end

-- list of JSON texts: a job's 'entries' or 'frames'
function key.history(id, part) return 'cpso:job:' .. id .. ':' .. part end

-- The trials of a job with outputs. While it runs:
--   'points'   hash: trial -> its x as JSON, for each trial that has not ended
--   'ready'    list: the trials that wait for an evaluator
--   'leases'   sorted set: the trials that are handed out, by when their lease runs out
--   'holders'  hash: trial -> 'leases asker': how many it has had, and the request with the last
--   'askers'   sorted set: 'count asker' of the requests that wait, by when they count as gone
-- For as long as it is kept:
--   'ended'    list: 'time JSON' of each trial's id, x, outputs and error, in the order they ended
--   'scores'   list: JSON of `objective` and `feasible`, for the first so many of those
--   'digests'  hash: trial -> a digest of its result, by which a repeated tell is known
function key.trials(id, part) return 'cpso:job:' .. id .. ':trials:' .. part end

-- sorted set of ids, which sort by age. The one for 'queued' is also the lane's queue.
function key.index(owner, lane, status)
  return 'cpso:owner:' .. owner .. ':' .. lane .. ':' .. status
end

-- string: 'fingerprint id'
function key.idempotency(owner, digest) return 'cpso:owner:' .. owner .. ':once:' .. digest end

-- sorted set: 'kind id' of the webhooks to deliver, by when each is due
function key.deliveries(receiver) return 'cpso:deliveries:' .. receiver end

local call = redis.call
local clock = call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local operation = {}

local function words(text) return string.gmatch(text, '%S+') end

-- False if the record is missing, or if something else has taken its key.
local function owner_of(kind, id)
  local owner = redis.pcall('HGET', key.record(kind, id), 'owner')
  return type(owner) == 'string' and owner
end

-- Another owner's record is indistinguishable from none.
local function owned(kind, owner, id)
  return owner_of(kind, id) == owner and key.record(kind, id)
end

-- A study stores its problem once, and each of its jobs only what it changes.
local function problem_of(record)
  local format, problem, study, changes =
    unpack(call('HMGET', record, 'format', 'problem', 'study', 'changes'))
  if study and owner_of('study', study) then
    problem = call('HGET', key.record('study', study), 'problem')
  end
  return problem and { format, problem, changes }
end

-- The reply to a request about the trials of this job, if it cannot be answered.
local function why_no_trials(job)
  local format, trial_bytes = unpack(call('HMGET', job, 'format', 'trial_bytes'))
  if tonumber(format) > FORMAT then return { 'later format', format } end
  if not trial_bytes then return { 'no outputs' } end
end

local function leased_trial(id, trial)
  local expiry = call('ZSCORE', key.trials(id, 'leases'), trial)
  return { trial, call('HGET', key.trials(id, 'points'), trial), expiry }
end
