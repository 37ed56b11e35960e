-- For sysbench: reads or updates a random order by its key, as a text query.

sysbench.cmdline.options = {
   orders = {"The number of orders", 0},
   action = {"reads or writes", "reads"},
}

local actions = {}

function actions.reads(key)
   local result = connection:query(
      "SELECT o_orderkey, o_custkey, o_totalprice, o_orderdate FROM orders WHERE o_orderkey = " .. key)
   assert(result.nrows == 1 and result:fetch_row()[1] == key, "wrong answer for order " .. key)
end

-- No query of the suites reads the clerk.
function actions.writes(key)
   local clerk = sysbench.rand.string("Clerk@#########")
   connection:query("UPDATE orders SET o_clerk = '" .. clerk .. "' WHERE o_orderkey = " .. key)
end

function thread_init()
   connection = sysbench.sql.driver():connect()
end

function event()
   local number = sysbench.rand.uniform(1, sysbench.opt.orders)
   actions[sysbench.opt.action](string.format("%d", math.floor(number / 8) * 32 + number % 8))
end
