# ray up infra/aws-cluster.yaml, then ray dashboard infra/aws-cluster.yaml, then ray job submit.
# The instance profile gives every node its access to the bucket, so no key is needed.
cluster_name: iqa-factory
max_workers: 16
idle_timeout_minutes: 3

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  image: YOUR-REGISTRY/iqa-factory:cpu
  container_name: iqa-factory

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}
    node_config:
      InstanceType: m7a.xlarge
      IamInstanceProfile: &profile
        Name: YOUR-INSTANCE-PROFILE
      BlockDeviceMappings: &disk
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 150, VolumeType: gp3}
  cpu:
    min_workers: 0
    max_workers: 16
    resources: {}
    node_config:
      InstanceType: c7a.8xlarge
      InstanceMarketOptions: {MarketType: spot}
      IamInstanceProfile: *profile
      BlockDeviceMappings: *disk
  gpu:
    min_workers: 0
    max_workers: 0  # raise it to use GPUs; to train on them, give the head the cuda image too
    resources: {}
    docker:
      worker_image: YOUR-REGISTRY/iqa-factory:cuda
    node_config:
      InstanceType: g6.4xlarge
      InstanceMarketOptions: {MarketType: spot}
      IamInstanceProfile: *profile
      BlockDeviceMappings: *disk

setup_commands: []  # the image holds everything
head_setup_commands: []
worker_setup_commands: []
