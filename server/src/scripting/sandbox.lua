-- Builds the world that scripts see, and returns the ways into it.
--
-- Lua 5.1 has no read-only tables, so scripts are given empty stand-ins that read through to the real ones.
-- This chunk keeps the interpreter's own globals, which no script can reach.

---@type table<string, any>
local host = ...
local explain, locate, checkpoint = host.explain, host.locate, host.checkpoint
local error, next, pcall, tonumber, type, xpcall = error, next, pcall, tonumber, type, xpcall
local insert, pairs, rawget, rawset, setmetatable, unpack = table.insert, pairs, rawget, rawset, setmetatable, unpack

local READ_ONLY = "Attempt to modify a readonly table"
local MAX_RESULTS = 8000
local MAX_PATTERN_STEPS = 4096

---The real table behind each stand-in.
---@type table<table, table>
local behind = {}

local function refuse_write()
  error(READ_ONLY, 2)
end

---@param real table
---@return table
local function seal(real)
  local guard = { __index = real, __newindex = refuse_write, __metatable = false }
  local stand_in = setmetatable({}, guard)
  behind[stand_in] = real
  return stand_in
end

---@param real table
---@return table
local function strict(real)
  return setmetatable(real, {
    __index = function(_, name)
      error("Script attempted to access nonexistent global variable '" .. tostring(name) .. "'", 2)
    end,
  })
end

local globals, loading_globals = strict({}), strict({})
local switch = { __index = globals, __newindex = refuse_write }
local environment = setmetatable({}, switch)
behind[environment] = globals
switch.__metatable = seal({ __index = environment })

for name in ("_VERSION assert error gcinfo getmetatable ipairs rawequal select tonumber tostring type"):gmatch("%S+") do
  globals[name] = _G[name]
end

-- Raw access must not see or change a stand-in.

function globals.next(object, key)
  return next(behind[object] or object, key)
end

local function next_behind(stand_in, key)
  return next(behind[stand_in], key)
end

function globals.pairs(object)
  if behind[object] then
    return next_behind, object, nil
  end
  return pairs(object)
end

function globals.rawget(object, key)
  return rawget(behind[object] or object, key)
end

---@param change function
---@return function
local function unless_sealed(change)
  return function(object, key, value)
    if behind[object] then
      error(READ_ONLY, 2)
    end
    return change(object, key, value)
  end
end
globals.rawset, globals.setmetatable = unless_sealed(rawset), unless_sealed(setmetatable)

local tables = host.table
function tables.insert(object, ...)
  if behind[object] then
    error(READ_ONLY, 2)
  end
  insert(object, ...)
end

-- Whatever catches an error asks `explain`, which raises it again if the script must end.

local function caught(ok, ...)
  if ok then
    return ok, ...
  end
  return ok, explain((...))
end

local function caught_as_text(ok, ...)
  if ok then
    return ok, ...
  end
  local cause = explain((...))
  local text = type(cause) == "table" and rawget(cause, "err")
  return ok, type(text) == "string" and text or cause
end

function globals.pcall(...)
  return caught_as_text(pcall(...))
end

-- The handler runs after the stack has unwound. Under an error from the hook it would run with hooks off.
local function handled(handler, ok, ...)
  if ok then
    return ok, ...
  end
  local _, outcome = caught(pcall(handler, explain((...))))
  return ok, outcome
end

function globals.xpcall(body, handler)
  return handled(handler, pcall(body))
end

local coroutines = host.coroutine
local resume = coroutines.resume
function coroutines.resume(...)
  return caught(resume(...))
end

-- Each coroutine counts its instructions from zero, so short ones would never reach the hook.
for _, name in ipairs({ "create", "wrap" }) do
  local create = coroutines[name]
  coroutines[name] = function(body)
    checkpoint()
    return create(body)
  end
end

-- The interpreter trusts these arguments further than a server can.

function globals.unpack(list, first, last)
  if first == nil and last == nil then
    return unpack(list)
  elseif type(list) == "table" then
    local from, to = tonumber(first or 1), tonumber(last or #list)
    if from and to and from >= to + 1 then
      return
    elseif from and to and not (to - from < MAX_RESULTS and from >= -2 ^ 31 and to < 2 ^ 31 - 1) then
      error("too many results to unpack", 2)
    end
  end
  return unpack(list, first, last)
end

local strings = host.string
local find, gmatch, gsub, match = strings.find, strings.gmatch, strings.gsub, strings.match

---The matcher recurses for each of these characters.
---@param pattern string
local function check_long_pattern(pattern)
  local _, steps = gsub(pattern, "[?*+()-]", "", MAX_PATTERN_STEPS)
  if steps == MAX_PATTERN_STEPS then
    error("pattern too complex", 3)
  end
end

function strings.find(text, pattern, start, plain)
  if not plain and type(pattern) == "string" and #pattern > MAX_PATTERN_STEPS then
    check_long_pattern(pattern)
  end
  return find(text, pattern, start, plain)
end

for name, search in pairs({ gfind = gmatch, gmatch = gmatch, gsub = gsub, match = match }) do
  strings[name] = function(text, pattern, third, fourth)
    if type(pattern) == "string" and #pattern > MAX_PATTERN_STEPS then
      check_long_pattern(pattern)
    end
    return search(text, pattern, third, fourth)
  end
end

function globals.loadstring(source, name)
  if type(source) == "string" and source:byte() == 27 then
    return nil, "attempt to load a binary chunk"
  end
  return loadstring(source, name)
end

function globals.load(read, name)
  local pieces = {}
  repeat
    local ok, piece = caught(pcall(read))
    if not ok then
      return nil, piece
    elseif piece ~= nil and type(piece) ~= "string" then
      return nil, "reader function must return a string"
    end
    pieces[#pieces + 1] = piece
  until piece == nil or piece == ""
  return globals.loadstring(table.concat(pieces), name or "=(load)")
end

local collector_tuned = false
function globals.collectgarbage(option, amount)
  collector_tuned = true
  return collectgarbage(option, amount)
end

for _, name in ipairs({ "bit", "cjson", "cmsgpack", "coroutine", "math", "redis", "string", "struct", "table" }) do
  globals[name] = seal(host[name])
end
globals._G = environment
getmetatable("").__metatable = seal({ __index = globals.string })

loading_globals.redis = seal(strict(host.loading_redis))

---@param visible table
local function enter(visible)
  switch.__index = visible
  if collector_tuned then
    collector_tuned = false
    collectgarbage("setpause", 200)
    collectgarbage("setstepmul", 200)
    collectgarbage("restart")
  end
end

local function run_script(script, keys, arguments)
  enter(globals)
  globals.KEYS, globals.ARGV = keys, arguments
  local ok, outcome = xpcall(script, locate)
  globals.KEYS, globals.ARGV = nil, nil
  return ok, outcome
end

local function run_function(callback, keys, arguments)
  enter(globals)
  return xpcall(function()
    return (callback(keys, arguments))
  end, locate)
end

local function run_library(library)
  enter(loading_globals)
  return xpcall(library, locate)
end

return environment, run_script, run_function, run_library
